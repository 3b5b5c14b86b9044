<?php

declare(strict_types=1);

namespace Bext;

/** @internal How requests reach PHP, and how answers and service calls get back to bext. */
abstract class Engine
{
    private const FATAL = E_ERROR | E_PARSE | E_CORE_ERROR | E_COMPILE_ERROR | E_USER_ERROR;

    /** @var array<string, mixed> What bext is told about the request in hand, besides its answer. */
    public array $report = [];

    public function __construct(public readonly Settings $settings)
    {
        ini_set('display_errors', '0');
        ini_set('log_errors', '1');
        set_error_handler(self::keepOutOfOutput(...), E_ALL & ~self::FATAL);
        chdir($settings->dir);
        function_exists('getallheaders') || require __DIR__ . '/request_headers.php';
    }

    abstract public function serve(): never;

    /** Sends a service call and waits for its reply. Both are JSON. */
    abstract public function ask(string $call): string;

    /** The path to require in order to run this file. */
    public function pathToRun(string $file): string
    {
        return $file;
    }

    /** Whether output has left the script's buffers. */
    public function hasFlushed(): bool
    {
        return headers_sent();
    }

    /** Makes this error the request's outcome. */
    public function fail(\Throwable $error): void
    {
        $lines = [$error::class . ': ' . $error->getMessage()];
        foreach ([['file' => $error->getFile(), 'line' => $error->getLine()], ...$error->getTrace()] as $frame) {
            if (isset($frame['file']) && !str_starts_with($frame['file'], dirname(__DIR__) . '/')) {
                $lines[] = "    at {$frame['file']}:{$frame['line']}";
            }
        }
        $this->report['error'] = implode("\n", $lines);
    }

    /** Called when a route's file has run, before its handler does. */
    public function onRouteLoaded(): void
    {
    }

    /** @param array<string, mixed> $task */
    protected function perform(array $task): void
    {
        $_SERVER['SCRIPT_FILENAME'] = $task['file'] ?? '';
        $_SERVER['SCRIPT_NAME'] = $_SERVER['PHP_SELF'] = explode('?', $_SERVER['REQUEST_URI'], 2)[0];
        ob_start();
        try {
            match ($task['kind']) {
                'api' => Api::answer($this, $task),
                'page' => Page::answer($this, $task),
                'layout' => Page::answerWithLayout($this, $task['file']),
                'lint' => self::lint($task['files']),
                'boot' => null,
            };
        } catch (BadRequest $refusal) {
            Output::take();
            Api::send(['error' => $refusal->getMessage(), 'status' => $refusal->getCode()]);
        } catch (\Throwable $error) {
            $this->fail($error);
        }
    }

    /** Runs a file in a scope of its own, and gives what it returns. */
    public function evaluate(string $file): mixed
    {
        return (static fn (): mixed => require func_get_arg(0))($this->pathToRun($file));
    }

    /** For a request that ends by `exit` or a fatal error. */
    protected function noteAbruptEnd(): void
    {
        $last = error_get_last();
        if ($last !== null && $last['type'] & self::FATAL) {
            $isMarked = str_contains($last['message'], 'very first statement')
                && @file_get_contents($last['file'], length: 3) === "\xEF\xBB\xBF";
            $cause = $isMarked ? '; the file starts with a byte order mark, so save it as UTF-8 without BOM' : '';
            $this->report['error'] = "Fatal error: {$last['message']}$cause\n    at {$last['file']}:{$last['line']}";
        }
    }

    /** @param list<string> $files */
    private static function lint(array $files): void
    {
        foreach ($files as $file) {
            try {
                \PhpToken::tokenize((string) file_get_contents($file), TOKEN_PARSE);
            } catch (\CompileError $error) {
                echo "$file:{$error->getLine()}: {$error->getMessage()}\n";
            }
        }
    }

    /** A pool can force display_errors on, and so can a script. */
    private static function keepOutOfOutput(int $type, string $message, string $file, int $line): bool
    {
        if (!ini_get('display_errors') || !(error_reporting() & $type)) {
            return false;
        }
        error_log("PHP Warning:  $message in $file on line $line");
        return true;
    }
}
