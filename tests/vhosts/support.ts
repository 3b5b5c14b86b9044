/** The body of an http block that holds the named files of sites/. PHP-FPM is the upstream "php". */
export function httpWith(...names) {
  const sites = names.map((name) => Deno.readTextFileSync(`${import.meta.dirname}/sites/${name}.conf`));
  // The snippet names fastcgi.conf relative to a configuration that is not in /etc/nginx here.
  const snippet = Deno.readTextFileSync("/etc/nginx/snippets/fastcgi-php.conf").replace(
    "include ",
    "include /etc/nginx/",
  );
  return `include /etc/nginx/mime.types; default_type application/octet-stream;
    upstream php { server unix:%DIR%/fpm.sock; }
    ${sites.join("\n").replaceAll("include /etc/nginx/snippets/fastcgi-php.conf;", () => snippet)}`;
}
