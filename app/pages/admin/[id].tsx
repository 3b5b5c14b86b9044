import type { Context } from "bext";
import { Picture, type View } from "../../lib/components.tsx";
import { findProduct } from "../../lib/products.ts";

export const title = "Edit a product";
export const revalidate = 0;

export default (c: Context): View | Response | Promise<Response> => {
  const product = findProduct(c.req.param("id"));
  if (!product) return c.notFound();
  return (
    <article class="product">
      <Picture product={product} />
      <form data-product={product.id}>
        <h1>Edit</h1>
        <label>
          Name <input name="name" value={product.name} required maxlength={80} />
        </label>
        <label>
          Description <textarea name="description" rows={3} maxlength={500}>{product.description}</textarea>
        </label>
        <label>
          Price in euros <input name="price" type="number" min="0" step="0.01" value={product.price / 100} required />
        </label>
        <label>
          Glaze <input name="glaze" type="color" value={product.glaze} />
        </label>
        <p role="alert"></p>
        <button class="button" type="submit">Save</button>
      </form>
      <script type="module" src="/edit.js"></script>
    </article>
  );
};
