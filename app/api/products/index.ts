import { allProducts, type Product } from "../../lib/products.ts";

export const GET = (): Product[] => allProducts();
