// Written by "deno task package". Edit runtime/ instead.
export {};
