import type { Context } from "bext";

export const title = "Hello";
// Under `bext serve` this page is cached, for a minute or until `Bext.invalidate("greetings")`.
export const cacheTags = ["greetings"];

export default (c: Context) => (
  <>
    <h1>Hello, {c.req.param("name")}</h1>
    <a href="/">Back</a>
  </>
);
