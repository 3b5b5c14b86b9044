<?php

declare(strict_types=1);

namespace Bext\Worker;

use Bext\Engine;
use Bext\Form;
use Bext\Json;
use Bext\Settings;

/** @internal Boots the app once and serves many requests. It ends early rather than serve one unclean. */
final class WorkerEngine extends Engine
{
    private const DEFAULT_MEMORY_LIMIT = '256M';
    private const MAX_IDLE_MEMORY_GROWTH = 64 << 20;

    private readonly Channel $channel;
    private readonly int $pid;
    /** @var ?array{string, string} The request that is not answered yet. */
    private ?array $frame;
    /** @var array<string, string> */
    private array $realPaths = [];
    private bool $hasStuckBuffer = false;

    /** @param list<string> $argv The script, a private folder, and the settings. */
    public function __construct(array $argv)
    {
        require __DIR__ . '/functions.php';
        parent::__construct(new Settings($argv[2]));
        if (ini_get('memory_limit') === '-1') {
            ini_set('memory_limit', self::DEFAULT_MEMORY_LIMIT);
        }
        $_SERVER = array_diff_key($_SERVER, getenv(), ['argv' => 1, 'argc' => 1]);
        Code::$folder = (string) realpath($argv[1]);
        Response::captureOutput();
        $this->pid = getmypid();
        $this->channel = new Channel("$argv[1]/socket");
        // The app boots with a request waiting, so that it can call services, and its failure has someone to tell.
        $this->frame = $this->channel->nextRequest();
        register_shutdown_function($this->endAbruptly(...));
    }

    public function serve(): never
    {
        while (ob_get_level() > 0 && ob_end_clean());
        // What the worker script adds to these applies to every request, as it does where the script runs each time.
        $server = $_SERVER;
        $headers = preg_grep('/^set-cookie:/i', Response::$headers, PREG_GREP_INVERT);
        $booted = new BootState();
        $memoryLimit = memory_get_usage() + self::MAX_IDLE_MEMORY_GROWTH;
        for ($served = 1;; $served++) {
            Response::reset($headers);
            $this->perform(Request::adopt($server, ...$this->frame));
            $head = $this->finishRequest();
            $body = Response::$body;
            $isClean = !$this->hasStuckBuffer && Code::forgetRequest() && $booted->restore();
            $isLast = !$isClean || $served >= $this->settings->maxRequests || memory_get_usage() > $memoryLimit;
            $this->send($head, $body, $isLast);
            if ($isLast) {
                exit;
            }
            $this->frame = $this->channel->nextRequest();
        }
    }

    public function ask(string $call): string
    {
        if ($this->frame === null) {
            throw new \RuntimeException('the request is over');
        }
        $this->channel->write("C$call");
        return ($this->channel->read() ?? throw new \RuntimeException('bext has given up on this request'))[0];
    }

    public function pathToRun(string $file): string
    {
        return Code::pathOf($this->realPaths[$file] ??= realpath($file) ?: $file);
    }

    public function hasFlushed(): bool
    {
        return Response::$body !== '';
    }

    public function onRouteLoaded(): void
    {
        Code::$mayStartOver = in_array($_SERVER['REQUEST_METHOD'], ['GET', 'HEAD'], true);
    }

    /** Hands the request back, for a new process to run. */
    public function startOver(): never
    {
        Session::abandon();
        Form::removeUploads();
        $this->channel->refuseOthers();
        $this->channel->write('R');
        $this->frame = null;
        exit;
    }

    /** Does what PHP does at the end of a script, and gives the answer's head. */
    private function finishRequest(): string
    {
        try {
            Code::runShutdownFunctions();
        } catch (\Throwable $error) {
            error_log("PHP Fatal error:  Uncaught $error");
        }
        while (($level = ob_get_level()) > 0 && ob_end_flush());
        $this->hasStuckBuffer = $level > 0;
        Session::finish();
        Form::$uploads && Form::removeUploads();
        Request::forgetBody();
        $report = $this->report + ['status' => Response::$status];
        $this->report = [];
        return Json::encodeLeniently($report) . "\n" . implode("\n", Response::$headers);
    }

    private function send(string $head, string $body, bool $isLast): void
    {
        $isLast && $this->channel->refuseOthers();
        $this->channel->write(($isLast ? 'L' : 'A') . $head, $body);
        $this->frame = null;
    }

    private function endAbruptly(): void
    {
        // A child that the app forked has no answer to give.
        if ($this->frame !== null && getmypid() === $this->pid) {
            ini_set('memory_limit', '-1');
            $this->noteAbruptEnd();
            $head = $this->finishRequest();
            $this->send($head, Response::$body, isLast: true);
        }
    }
}
