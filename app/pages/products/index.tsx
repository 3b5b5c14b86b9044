import { ProductGrid, type View } from "../../lib/components.tsx";
import { allProducts } from "../../lib/products.ts";

export const title = "Shop";
export const cacheTags = ["products:list"];

export default (): View => (
  <>
    <h1>All pieces</h1>
    <ProductGrid products={allProducts()} />
  </>
);
