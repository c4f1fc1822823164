<script>
const { data } = $props();
</script>

<main>
  {#each data.cards as { id, price } (id)}
    <article class="card">
      <h2>Product {id}</h2>
      <p>A sturdy thing, in {id % 7 + 1} colours.</p>
      <a href="/cards/{id}">${price.toFixed(2)}</a>
    </article>
  {/each}
</main>
