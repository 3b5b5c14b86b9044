import type { Context } from "bext";
import { checkEdit, findProduct, type Product, saveProduct } from "../../lib/products.ts";

export async function GET(c: Context): Promise<Product | Response> {
  return findProduct(c.req.param("id")) ?? await c.notFound();
}

/** Fields that are left out keep their values. */
export async function PUT(c: Context): Promise<Product | Response> {
  const product = findProduct(c.req.param("id"));
  if (!product) return await c.notFound();
  const edit = checkEdit({ ...product, ...await c.req.json<object>() });
  if (typeof edit === "string") return c.json({ error: edit }, 422);
  await saveProduct(product.id, edit);
  return { ...product, ...edit };
}
