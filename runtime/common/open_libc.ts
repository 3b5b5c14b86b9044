const PATH = Deno.build.os === "darwin" ? "libSystem.B.dylib" : "libc.so.6";

type Symbols<S extends Deno.ForeignLibraryInterface> = Deno.DynamicLibrary<S>["symbols"];

/** Gives access to these symbols of the C library, which is opened on first use. */
export function libcWith<const S extends Deno.ForeignLibraryInterface>(symbols: S): () => Symbols<S> {
  let library: Deno.DynamicLibrary<S> | undefined;
  return () => (library ??= Deno.dlopen(PATH, symbols)).symbols;
}
