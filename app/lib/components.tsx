import type { Html } from "bext";
import { SHAPES } from "./catalogue.ts";
import type { Product } from "./products.ts";

export type View = Html | Promise<Html>;

const euros = new Intl.NumberFormat("en", { style: "currency", currency: "EUR" });

export function Price({ cents }: { cents: number }): View {
  return <span class="price">{euros.format(cents / 100)}</span>;
}

export function Picture({ product }: { product: Product }): View {
  return (
    <svg class="picture" viewBox="0 0 200 200" style={`--glaze: ${product.glaze}`} aria-hidden="true">
      <ellipse cx="100" cy="171" rx="58" ry="5" opacity=".12" />
      <path d={SHAPES[product.shape]} fill={product.glaze} fill-rule="evenodd" />
    </svg>
  );
}

export function ProductGrid({ products }: { products: Product[] }): View {
  return (
    <ul class="grid">
      {products.map((product) => (
        <li key={product.id}>
          <a href={`/products/${product.id}`}>
            <Picture product={product} />
            <strong>{product.name}</strong>
            <Price cents={product.price} />
          </a>
        </li>
      ))}
    </ul>
  );
}
