/** Stand-ins for the files that come with nginx, for a lone vhost on a machine that lacks them. */
import otherTypes from "mime/types/other.js";
import standardTypes from "mime/types/standard.js";

const SAME_NAME = "query_string request_method content_type content_length request_uri document_uri document_root " +
  "server_protocol remote_addr remote_port remote_user server_addr server_port server_name";

const FASTCGI_PARAMS = [
  ...SAME_NAME.split(" ").map((name) => `${name.toUpperCase()} $${name}`),
  "SCRIPT_NAME $fastcgi_script_name",
  "REQUEST_SCHEME $scheme",
  "HTTPS $https if_not_empty",
  "GATEWAY_INTERFACE CGI/1.1",
  "SERVER_SOFTWARE nginx/$nginx_version",
  "REDIRECT_STATUS 200",
].map((param) => `fastcgi_param ${param};`).join("\n");

/** A starred extension belongs to another type first. */
const TYPES = Object.entries({ ...otherTypes, ...standardTypes })
  .map(([type, extensions]) => `${type} ${extensions.filter((extension) => extension[0] !== "*").join(" ")};`);

/** By the name under which a vhost includes them. */
export const STOCK_FILES: ReadonlyMap<string, string> = new Map(Object.entries({
  "mime.types": `types {\n${TYPES.join("\n")}\n}`,
  "fastcgi_params": FASTCGI_PARAMS,
  "fastcgi.conf": `fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name;\n${FASTCGI_PARAMS}`,
  "snippets/fastcgi-php.conf": `fastcgi_split_path_info ^(.+?\\.php)(/.*)$;
    set $path_info $fastcgi_path_info;
    try_files $fastcgi_script_name =404;
    fastcgi_index index.php;
    fastcgi_param PATH_INFO $path_info;
    include fastcgi.conf;`,
  "proxy_params": `proxy_set_header Host $host;
    proxy_set_header X-Real-IP $remote_addr;
    proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
    proxy_set_header X-Forwarded-Proto $scheme;`,
}));
