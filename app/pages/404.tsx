import type { View } from "../lib/components.tsx";

export const title = "Not found";

export default (): View => (
  <section class="hero">
    <h1>Nothing on this shelf</h1>
    <p>There is no page at this address.</p>
    <a class="button" href="/products">Back to the shop</a>
  </section>
);
