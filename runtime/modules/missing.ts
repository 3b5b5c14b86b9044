/**
 * Features that bext lacks, so that their directives and variables are refused by name rather than as misspellings.
 * Where bext has a module's other directives, names are matched whole, which leaves a typing mistake its suggestion.
 */
const MISSING: [names: RegExp, feature: string][] = [
  // nginx's own
  [/^stream$/, "the stream proxy for TCP and UDP"],
  [/^mail$/, "the mail proxy"],
  [/^\$?grpc_/, "the gRPC proxy"],
  [/^\$?memcached_/, "the memcached module"],
  [/^mirror(_request_body)?$/, "request mirroring"],
  [/^post_action$/, "requests made after the answer"],
  [/^(slice|\$slice_range)$/, "the slice module"],
  [/^\$?(modern|ancient)_browser|^\$msie$/, "the browser module"],
  [/^uwsgi_ssl_/, "uwsgi over TLS"],
  [/^ssl_engine$/, "OpenSSL engines"],
  [/^ssl_ocsp_(responder|cache)$/, "OCSP checks of client certificates"],
  [/^\$?geoip/, "the GeoIP modules"],
  [/^image_filter/, "the image filter"],
  [/^(xslt_|xml_entities$)/, "the XSLT filter"],
  [/^perl($|_)/, "embedded Perl"],
  [/^js_/, "njs"],
  [/^otel_/, "the OpenTelemetry module"],
  [
    /^(early_hints|add_(header|trailer)_inherit|keepalive_min_timeout|proxy_pass_trailers|ssl_certificate_cache)$/,
    "this addition to nginx after 1.22",
  ],
  // Third parties'
  [/^lua_|_by_lua(_block|_file)?$/, "Lua"],
  [/^more_(set|clear)_input_headers$/, "headers-more's changes to requests; use bext_request_header"],
  [/^modsecurity/, "ModSecurity"],
  [/^auth_jwt/, "the auth_jwt module; check tokens with bext_jwt and bext_jwt_policy"],
  [/^auth_(pam|ldap|digest|gss)|^ldap_server$/, "PAM, LDAP, digest or Kerberos authentication"],
  [/^passenger_/, "Passenger"],
  [/^pagespeed$/, "PageSpeed"],
  [/^vhost_traffic_status/, "the traffic status module"],
  [/^\$?(srcache|redis2?)_/, "the srcache and Redis modules"],
  [/^echo($|_)/, "the echo module"],
  [/^set_((un)?escape_uri|md5|sha1|if_empty|(en|de)code_\w+)$/, "the set-misc module"],
  [/^fancyindex/, "the fancy index module"],
  [/^subs_filter/, "the substitutions filter"],
  [/^dav_ext_/, "the WebDAV extensions"],
  [/^(upload_progress|track_uploads$|report_uploads$)/, "the upload progress module"],
  [/^nchan_/, "Nchan"],
  [/^rtmp($|_)/, "RTMP"],
  [/^ssl_dyn_rec_/, "the patch for dynamic TLS records"],
];

/** `name` is a directive's, or a variable's with its "$". */
export function missingFeature(name: string): string | undefined {
  return MISSING.find(([names]) => names.test(name))?.[1];
}
