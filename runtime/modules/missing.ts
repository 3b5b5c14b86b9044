/** nginx features that bext lacks, so that their directives are refused by name rather than as misspellings. */
const MISSING: [directives: RegExp, feature: string][] = [
  [/^(ssl($|_)|https?2($|_)|http3($|_)|quic_)/, "TLS, HTTP/2 or HTTP/3"],
  [/^(fastcgi|proxy|uwsgi|scgi)_(no_)?cache/, "a cache for upstream answers"],
  [/^fastcgi_(bind|store|store_access|limit_rate)$/, "this FastCGI option"],
  [/^(proxy|uwsgi|scgi|grpc|memcached)_|^resolver/, "upstream protocols other than FastCGI"],
  [/^(ip_hash|hash|least_conn|random)$/, "balancing other than round robin"],
  [/^(auth_|secure_link|valid_referers$|disable_symlinks$)/, "this kind of access control"],
  [/^limit_(req|conn|rate)/, "rate and connection limits"],
  [/^(set_real_ip_from|real_ip_)/, "the real IP module"],
  [/^(geo|split_clients)$|^geoip|^userid/, "this source of variables"],
  [/^(autoindex|random_index|dav_|create_full_put_path|min_delete_depth)/, "directory listings or WebDAV"],
  [/^(gzip_static|gunzip|brotli|zstd)/, "this kind of compression"],
  [
    /^(sub_filter|ssi($|_)|add_(before|after)_body|addition_types|add_trailer|slice$|xslt_|image_filter)/,
    "this filter",
  ],
  [/^(source_charset|override_charset|charset_map)$/, "conversion between character sets"],
  [/^(empty_gif|stub_status|mirror|post_action|mp4|flv)/, "this handler"],
  [/^(stream|mail)$/, "the stream and mail proxies"],
  [/lua|^(js|perl)($|_)|^more_/, "nginx's loadable modules"],
];

export function missingFeature(directive: string): string | undefined {
  return MISSING.find(([directives]) => directives.test(directive))?.[1];
}
