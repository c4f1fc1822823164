<template>
  <main>
    <article v-for="(_, id) in 100" :key="id" class="card">
      <h2>Product {{ id }}</h2>
      <p>A sturdy thing, in {{ id % 7 + 1 }} colours.</p>
      <a :href="`/cards/${id}`">${{ (id * 3.17).toFixed(2) }}</a>
    </article>
  </main>
</template>
