<?php

declare(strict_types=1);

namespace Bext;

/**
 * @internal One request to a PHP that starts afresh each time: PHP-FPM, or the embedded one.
 *
 * The report is printed between two copies of a secret that bext made for this request alone, and bext cuts it out.
 */
final class SapiEngine extends Engine
{
    /** @var array<string, mixed> */
    private readonly array $task;
    private readonly string $secret;
    private readonly ?string $servicesAddress;

    public function __construct()
    {
        parent::__construct(new Settings($_SERVER['BEXT_SETTINGS']));
        $this->task = Json::decode($_SERVER['BEXT_TASK']);
        $this->secret = $_SERVER['BEXT_SECRET'];
        $this->servicesAddress = $_SERVER['BEXT_SERVICES'] ?? null;
        foreach (['BEXT_SETTINGS', 'BEXT_TASK', 'BEXT_SECRET', 'BEXT_SERVICES'] as $name) {
            unset($_SERVER[$name], $_ENV[$name]);
        }

        header_remove('X-Powered-By');
        ini_set('zlib.output_compression', '0');
        // Old code must not render pages that are then cached as the new code's.
        ini_set('opcache.validate_timestamps', '1');
        ini_set('opcache.revalidate_freq', '0');
        if (PHP_SAPI === 'fpm-fcgi' && function_exists('set_time_limit')) {
            set_time_limit($this->settings->timeLimit);
        }
        ob_start();
        header_register_callback($this->leaveRoomForReport(...));
        register_shutdown_function($this->finish(...));
    }

    public function serve(): never
    {
        // What the worker script printed is no part of any answer.
        while (ob_get_level() > 0 && ob_end_clean());
        Output::$floor = ob_get_level();
        $this->perform($this->task);
        exit;
    }

    public function ask(string $call): string
    {
        if ($this->servicesAddress === null) {
            return post_message_to_js($call);
        }
        $socket = @stream_socket_client("tcp://$this->servicesAddress", $code, $cause)
            ?: throw new \RuntimeException("cannot reach bext ($cause); PHP-FPM must be on the same machine");
        fwrite($socket, $this->secret . pack('NN', strlen($call), 0) . $call);
        return stream_get_contents($socket) ?: throw new \RuntimeException('bext has given up on this request');
    }

    /** The report is part of the body, which must be neither cut short nor ruled out. */
    private function leaveRoomForReport(): void
    {
        header_remove('Content-Length');
        if (in_array(http_response_code(), [204, 304], true)) {
            $this->report['status'] ??= http_response_code();
            header('HTTP/1.1 200 OK');
        }
    }

    private function finish(): void
    {
        $this->noteAbruptEnd();
        // Registered now, it runs after the app's own shutdown functions.
        register_shutdown_function(function (): void {
            Form::removeUploads();
            while (ob_get_level() > 0 && ob_end_flush());
            // The first of these sends the headers, which may add to the report.
            echo $this->secret;
            echo Json::encodeLeniently((object) $this->report), $this->secret;
        });
    }
}
