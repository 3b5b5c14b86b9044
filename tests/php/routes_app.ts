/** The app that the routes are tested on. */

const php = (code) => `<?php\n${code}\n`;
const api = (body, top = "") =>
  php(`${top}\nreturn function (string $method, array $params, array $query, ?array $body) { ${body} };`);

/** Counts its renders in a file, and waits while the file `hold` exists. */
const counted = (name, properties, inRender = "") =>
  php(`return new class { ${properties} public $layout = false;
    function render(array $params, array $query): string {
      ${inRender}
      $text = file_get_contents('data/text');
      file_put_contents('data/${name}', 'x', FILE_APPEND | LOCK_EX);
      while (isset($query['hold']) && $text === 'old' && file_exists('data/hold')) { usleep(10000); clearstatcache(); }
      return "$text " . json_encode($_COOKIE);
    } };`);

export const ROUTES_APP = {
  "worker.php": php(`require __DIR__ . '/vendor/bext/bext.php';
$booted = $_SERVER['FROM_BOOT'] = 'yes';
header('X-Boot: 1');
function from_boot(): string { return 'boot'; }
Bext\\App::run(__DIR__ . '/app');`),
  "data/text": "old",

  "app/layouts/default.php": php(`return function (string $html, array $meta): string {
    $title = $meta['title'] ?? 'My App';
    return <<<HTML
    <title>{$title}</title><main>{$html}</main>
    HTML;
};`),
  "app/layouts/typed.ts": "export default (html, meta) => `<ts title=${meta.title}>${html}</ts>`;",
  "app/pages/index.php": php(`return function (array $params, array $query) { return "<h1>Welcome</h1>"; };`),
  "app/pages/about.php": "\ufeff<?php\r\nreturn '<h1>Über</h1>';\r\n",
  "app/pages/inline.php": "<p><?= htmlspecialchars($_GET['q']) ?></p>",
  "app/pages/products/[id].php": php(`return new class {
    public string $title = 'Product Detail';
    public string $cache_tag = 'products:detail';
    public function render(array $params, array $query): string { echo 'no. '; return "{$params['id']} {$query['page']}"; }
};`),
  "app/pages/products/new.ts": `export const title = "Nëw"; export default "typescript";`,
  "app/pages/typed.php": php(`return new class { public $layout = 'typed'; public $title = 'T';
    function render() { header('X-Page: 1'); return 'php'; } };`),
  "app/pages/lost.php": php(`return new class { public $layout = 'tpyed'; function render() { return ''; } };`),
  "app/pages/moved.php": php(`header('Location: /about'); exit;`),
  "app/pages/404.php": php(`return 'nothing here';`),
  "app/pages/tagged.php": counted("tagged", "public $cache_tag = 'products:detail';"),
  "app/pages/late.php": counted("late", "public $cache_tag;", "$this->cache_tag = ['late:' . $query['id']];"),
  "app/pages/brief.php": counted("brief", "public $revalidate = 0.05;"),
  "app/pages/mine.php": counted("mine", "public int $revalidate = 0;"),
  "app/pages/computed.php": counted("computed", "public $revalidate = 1 - 1;"),
  "app/pages/cookie.php": php(`setcookie('seen', '1'); return 'hello';`),

  "app/api/products/[id].php": php(`return new class {
    public function GET(array $params, array $query): array { return ['id' => $params['id'], 'query' => $query]; }
    public function POST(array $params, array $body): array { return ['created' => $body, 'status' => 201]; }
    public function PUT(array $params, array $body): array { return ['updated' => $body]; }
    public function DELETE(array $params): array { return ['deleted' => true]; }
};`),
  "app/api/items.php": api(`return match ($method) {
    'GET' => ['items' => [], 'body' => $body],
    'POST' => $body,
    default => ['error' => 'Method not allowed', 'status' => 405],
  };`),
  "app/api/upload.php": api(`$file = $_FILES['photos']; return [$body, $file['name'], $file['size'], $file['error'],
    bin2hex(file_get_contents($file['tmp_name'][0]))];`),
  "app/api/raw.php": api(`header('Content-Type: application/octet-stream');
    $copy = fopen('php://temp', 'r+'); fwrite($copy, file_get_contents('php://input')); rewind($copy); fpassthru($copy);`),
  "app/api/request.php": api(
    `return [$_GET, $_COOKIE, filter_input(INPUT_GET, 'a'), getallheaders()['X-Name'] ?? null, array_intersect_key($_SERVER,
    array_flip(['REQUEST_METHOD', 'REQUEST_URI', 'REMOTE_ADDR', 'HTTP_X_NAME', 'HTTP_PROXY', 'HTTP_X_BEXT_SCHEDULE', 'PHP_AUTH_PW', 'HTTPS', 'BEXT_SECRET']))];`,
  ),
  "app/api/headers.php": api(`http_response_code(202); header('X-A: 1'); header('X-A: 2'); header('X-B: 1');
    header('X-B: 2', false); header('X-Gone: 1'); header_remove('X-Gone'); @header("X-Bad: a\\r\\nX-Injected: 1");
    setcookie('a', 'b c'); setcookie('d', 'e', ['path' => '/', 'httponly' => true, 'samesite' => 'Lax']);
    while (ob_get_level()) ob_end_clean();
    echo 'printed';`),
  "app/api/sized.php": api(`header('Content-Length: 2'); header('X-Name: é'); echo 'ok'; ob_end_flush(); flush();`),
  "app/api/warns.php": api(`ini_set('display_errors', '1'); echo $undefined; return ['ok' => true];`),
  "app/api/session.php": api(`session_start(); return $_SESSION['n'] = ($_SESSION['n'] ?? 0) + 1;`),

  "app/lib/state.php": php(`namespace Shop;
const RATE = 2, NAME = 'shop';
define('ROOT', dirname(__DIR__));
$loaded = 'lib';
#[\\AllowDynamicProperties] final class Registry { public static array $seen = []; }
function tally(): int { static $calls = 0, $other; return ++$calls; }`),
  "app/api/state.php": php(`require_once __DIR__ . '/../lib/state.php';
$again = require_once(__DIR__ . '/../lib/state.php');
return function () use ($loaded, $again) {
    $before = [$GLOBALS['left'] ?? null, Shop\\Registry::$seen, Shop\\tally(), ini_get('precision'), date_default_timezone_get(),
        getenv('LEFT'), ob_get_level() < 3, $GLOBALS['booted'], $_SERVER['FROM_BOOT'], session_id()];
    session_id('left');
    $GLOBALS['left'] = $GLOBALS['booted'] = Shop\\Registry::$seen[] = 'left';
    ini_set('precision', '3'); date_default_timezone_set('Asia/Tokyo'); putenv('LEFT=1'); ob_start(); ob_start();
    return [$before, $loaded, $again, twice(Shop\\RATE), basename(ROOT), basename(__FILE__), from_boot()];
};
function twice(int $n): int { return 2 * $n; }`),
  "app/api/one.php": api("return name();", "function name() { return 'one'; }"),
  "app/api/two.php": api("return name();", "if (!function_exists('name')) { function name() { return 'two'; } }"),
  "app/api/constant.php": api("return WHO;", "defined('WHO') or define('WHO', $_GET['who']);"),

  "app/api/ends.php": api(
    `if (isset($query['tag'])) Bext\\App::invalidate($query['tag']);
    register_shutdown_function(fn () => print(' and last'));
    switch ($query['how']) {
      case 'exit': http_response_code(202); exit('bye');
      case 'throw': throw new RuntimeException('secret cause');
      case 'fatal': eval('function strlen() {}');
      case 'memory': ini_set('memory_limit', '32M'); for ($all = [];;) $all[] = str_repeat('x', 100000);
      case 'loop': flock($held = fopen('data/text', 'r'), LOCK_SH); for (;;);
    }`,
    "function unused() {}",
  ),
  "app/api/unlocked.php": api("return flock(fopen('data/text', 'r'), LOCK_EX | LOCK_NB);"),
  "app/api/broken.php": php("return [;"),
  "app/api/services.php": api(`try { Bext\\App::{$body['name']}(...$body['args']); return 'done'; }
    catch (RuntimeException $error) { return $error->getMessage(); }`),
  "app/topics.json": '{ "orders": true }',
};
