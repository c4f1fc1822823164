/** The live page. It is in modules, and not in files of its own, so that it goes wherever they do. */
export const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Bulkhead</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="page.css">
<script type="module" src="page.js"></script>
<header>
  <h1>Bulkhead</h1>
  <span id="state" class="pill" role="status">connecting</span>
  <span id="about" class="muted"></span>
</header>
<main>
  <p id="failure" role="alert" hidden></p>
  <dl id="figures"></dl>
  <div class="pair">
    <section>
      <h2>Throughput <small>per second</small>
        <span class="key first">responses</span><span class="key bad">server errors</span></h2>
      <svg id="throughput" role="img" aria-label="Responses a second, over two minutes"></svg>
    </section>
    <section>
      <h2>Latency <small>time to first byte</small>
        <span class="key first">median</span><span class="key second">p99</span></h2>
      <svg id="latency" role="img" aria-label="Latency, over two minutes"></svg>
    </section>
  </div>
  <div id="warnings"></div>
  <div id="routes"></div>
  <div id="sample"></div>
  <div id="errors"></div>
  <div class="pair">
    <section><h2>Running now <small>longest first</small></h2><div id="running"></div></section>
    <section><h2>Waiting for a Worker</h2><div id="queue"></div></section>
  </div>
  <div id="pools"></div>
  <div class="pair" id="more"></div>
</main>
</html>
`;
