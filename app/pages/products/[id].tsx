import type { Context } from "bext";
import { Picture, Price, type View } from "../../lib/components.tsx";
import { findProduct } from "../../lib/products.ts";

export const title = (c: Context): string | undefined => findProduct(c.req.param("id"))?.name;
export const cacheTags = (c: Context): string[] => [`products:${c.req.param("id")}`];
export const revalidate = false;

export default (c: Context): View | Response | Promise<Response> => {
  const product = findProduct(c.req.param("id"));
  if (!product) return c.notFound();
  return (
    <article class="product">
      <Picture product={product} />
      <div>
        <h1>{product.name}</h1>
        <Price cents={product.price} />
        <p>{product.description}</p>
        <a class="button" href={`/admin/${product.id}`}>Edit this product</a>
      </div>
    </article>
  );
};
