/** One Hono app for Deno and Node: a page that React renders, a route that waits, and one that computes. */
import { pbkdf2Sync } from "node:crypto";
import { Hono } from "hono";
import { createElement as h } from "react";
import { renderToString } from "react-dom/server";

const products = Array.from({ length: 40 }, (_, id) => ({ id, name: `Product ${id}`, price: id }));

const Product = ({ id, name, price }) =>
  h("li", null, h("a", { href: `/products/${id}` }, name), h("b", null, `$${price}.99`));

const Page = ({ title }) =>
  h(
    "html",
    null,
    h("head", null, h("title", null, title)),
    h("body", null, h("ul", null, products.map((one) => h(Product, { key: one.id, ...one })))),
  );

export default new Hono()
  .get("/pages/:id", (c) => c.html(renderToString(h(Page, { title: `Page ${c.req.param("id")}` }))))
  .get("/orders/:id", async (c) => {
    await new Promise((resolve) => setTimeout(resolve, 50));
    return c.json({ order: c.req.param("id") });
  })
  .get("/reports/:steps", (c) => {
    const steps = Number(c.req.param("steps"));
    return c.json({ report: pbkdf2Sync("password", "salt", steps, 32, "sha256").toString("hex") });
  });
