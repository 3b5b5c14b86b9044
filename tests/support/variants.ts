/** Serves the same files under several settings. `variants` maps a location's name to its directives. */
export function locations(variants) {
  return Object.entries(variants).map(([name, body]) => `location /${name}/ { alias %DIR%/www/; ${body} }`).join("\n");
}

/** Cases for `allSame`: each file in each variant, with each set of request options. */
export function everyMix(variants, files, options = [{}]) {
  return Object.keys(variants).flatMap((name) =>
    files.flatMap((file) => options.map((one) => [`/${name}/${file}`, one]))
  );
}
