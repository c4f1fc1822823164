export const dynamic = "force-dynamic";

export default function Cards() {
  return (
    <main>
      {Array.from({ length: 100 }, (_, id) => (
        <article key={id} className="card">
          <h2>Product {id}</h2>
          <p>A sturdy thing, in {id % 7 + 1} colours.</p>
          <a href={`/cards/${id}`}>${(id * 3.17).toFixed(2)}</a>
        </article>
      ))}
    </main>
  );
}
