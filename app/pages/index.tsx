import { ProductGrid, type View } from "../lib/components.tsx";
import { allProducts } from "../lib/products.ts";

export const title = "Everyday stoneware";
export const cacheTags = ["products:list"];

export default (): View => (
  <>
    <section class="hero">
      <h1>Stoneware for every day</h1>
      <p>Six plain shapes in deep glazes, made to be used and not kept for best.</p>
      <a class="button" href="/products">See all six</a>
    </section>
    <ProductGrid products={allProducts().slice(0, 3)} />
  </>
);
