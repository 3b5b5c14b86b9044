import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { SHAPES, STARTING_STOCK } from "./catalogue.ts";

export interface Product {
  id: number;
  name: string;
  description: string;
  /** In cents. */
  price: number;
  shape: keyof typeof SHAPES;
  glaze: string;
}

export type ProductEdit = Pick<Product, "name" | "description" | "price" | "glaze">;

const FORMAT_VERSION = 1;

function openDatabase(): DatabaseSync {
  const folder = join(import.meta.dirname ?? ".", "../../.bext");
  Deno.mkdirSync(folder, { recursive: true });
  const db = new DatabaseSync(join(folder, "shop.sqlite"));
  // Every worker runs this, so the first to get the lock does the setting up.
  db.exec("PRAGMA busy_timeout = 5000; BEGIN IMMEDIATE");
  if (db.prepare("PRAGMA user_version").get()?.user_version === 0) {
    db.exec(`
      CREATE TABLE products (id INTEGER PRIMARY KEY, name TEXT, description TEXT, price INTEGER, shape TEXT, glaze TEXT) STRICT;
      PRAGMA user_version = ${FORMAT_VERSION};
    `);
    const insert = db.prepare("INSERT INTO products VALUES (NULL, :name, :description, :price, :shape, :glaze)");
    for (const product of STARTING_STOCK) insert.run(product);
  }
  db.exec("COMMIT");
  return db;
}

const db = openDatabase();

export function allProducts(): Product[] {
  return db.prepare("SELECT * FROM products ORDER BY id").all() as unknown as Product[];
}

/** Only the plain spelling of an id counts, so that a product has one URL and one tag. */
export function findProduct(id: string | undefined): Product | undefined {
  return db.prepare("SELECT * FROM products WHERE CAST(id AS TEXT) = ?").get(id ?? "") as Product | undefined;
}

/** The edit, or what is wrong with it. */
export function checkEdit({ name, description, price, glaze }: Record<string, unknown>): ProductEdit | string {
  if (typeof name !== "string" || !name.trim() || name.length > 80) return "The name needs 1 to 80 characters.";
  if (typeof description !== "string" || description.length > 500) return "The description takes up to 500 characters.";
  if (typeof price !== "number" || !Number.isSafeInteger(price) || price < 0) {
    return "The price is whole cents, from 0.";
  }
  if (typeof glaze !== "string" || !/^#[\da-f]{6}$/i.test(glaze)) return "The glaze is a colour such as #2f6f73.";
  return { name: name.trim(), description, price, glaze };
}

export async function saveProduct(id: number, edit: ProductEdit): Promise<void> {
  db.prepare(
    "UPDATE products SET name = :name, description = :description, price = :price, glaze = :glaze WHERE id = :id",
  )
    .run({ ...edit, id });
  // The lists and this product's page go. Other products' pages stay cached.
  await Bext.invalidate(["products:list", `products:${id}`]);
}
