<?php

declare(strict_types=1);

namespace Bext;

/** @internal Runs a file of app/api. */
final class Api
{
    private const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'];

    /** @param array{file: string, params: array<string, string>, isHead: bool} $task */
    public static function answer(Engine $engine, array $task): void
    {
        $method = $_SERVER['REQUEST_METHOD'] = $task['isHead'] ? 'HEAD' : $_SERVER['REQUEST_METHOD'];
        Form::parseIfPhpDoesNot();
        $route = $engine->evaluate($task['file']);
        $engine->onRouteLoaded();
        if ($route instanceof \Closure) {
            self::send($route($method === 'HEAD' ? 'GET' : $method, $task['params'], $_GET, self::body()));
        } elseif (is_object($route)) {
            self::send(self::callMethod($route, $method, $task['params']));
        } elseif (is_string($route)) {
            echo Output::take(), $route;
        } elseif (is_array($route) && array_filter($route, fn (mixed $each): bool => $each instanceof \Closure)) {
            throw new \LogicException("{$task['file']} returned an array of functions; return an object with GET()");
        } else {
            // A file without `return` gives 1.
            self::send($route === 1 ? null : $route);
        }
    }

    /** Answers with a handler's value, or if that is null, with what it printed. */
    public static function send(mixed $value): void
    {
        $printed = Output::take();
        if ($value === null) {
            if ($printed === '' && http_response_code() === 200 && !App::engine()->hasFlushed()) {
                http_response_code(204);
            }
            echo $printed;
            return;
        }
        if (trim($printed) !== '') {
            $start = substr($printed, 0, 200);
            error_log("{$_SERVER['SCRIPT_FILENAME']} returned a value, so its output was dropped: $start");
        }
        $report = &App::engine()->report;
        $status = is_array($value) ? $value['status'] ?? null : null;
        if (is_int($status) && $status >= 200 && $status <= 599) {
            $report['status'] = $status;
            unset($value['status']);
            $value = (object) $value;
        }
        $type = Output::type();
        if ($type === null) {
            $report['type'] = 'application/json';
        }
        echo $type !== null && is_string($value) ? $value : Json::encode($value);
    }

    /** @param array<string, string> $params */
    private static function callMethod(object $route, string $method, array $params): mixed
    {
        $name = $method === 'HEAD' && !is_callable([$route, 'HEAD']) ? 'GET' : $method;
        if (!is_callable([$route, $name])) {
            return self::refuse($route, $method);
        }
        return match ($name) {
            'POST', 'PUT', 'PATCH' => $route->$name($params, self::body() ?? [], $_GET),
            'DELETE' => $route->$name($params, self::body() ?? $_GET, $_GET),
            default => $route->$name($params, $_GET),
        };
    }

    /** @return ?array<string, mixed> */
    private static function refuse(object $route, string $method): ?array
    {
        $own = array_filter(self::METHODS, fn (string $each): bool => is_callable([$route, $each]));
        if ($own === []) {
            throw new \LogicException("{$_SERVER['SCRIPT_FILENAME']} returned an object with no method such as GET()");
        }
        $implied = in_array('GET', $own, true) ? ['HEAD', 'OPTIONS'] : ['OPTIONS'];
        header('Allow: ' . implode(', ', array_intersect(self::METHODS, [...$own, ...$implied])));
        return $method === 'OPTIONS' ? null : ['error' => 'Method Not Allowed', 'status' => 405];
    }

    /** @return ?array<mixed> Null if there is none, or it is neither JSON nor a form. */
    private static function body(): ?array
    {
        if (empty($_SERVER['CONTENT_LENGTH'])) {
            return null;
        }
        if (!preg_match('~^application/([^;]+\+)?json\s*(;|$)~i', $_SERVER['CONTENT_TYPE'] ?? '')) {
            return Form::isSent() ? $_POST : null;
        }
        try {
            $body = Json::decode(preg_replace('/^\xEF\xBB\xBF/', '', (string) file_get_contents('php://input')));
        } catch (\JsonException) {
            throw new BadRequest('Malformed JSON', 400);
        }
        return is_array($body) || $body === null ? $body : throw new BadRequest('Expected a JSON object or array', 400);
    }
}
