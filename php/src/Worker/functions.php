<?php

// bext starts a worker with PHP's own versions of these disabled, since they do nothing useful on the command line.

declare(strict_types=1);

use Bext\Form;
use Bext\Worker\Response;

function header(string $header, bool $replace = true, int $response_code = 0): void
{
    Response::addHeader($header, $replace, $response_code);
}

function header_remove(?string $name = null): void
{
    $name === null ? Response::$headers = [] : Response::removeHeader($name);
}

/** @return list<string> */
function headers_list(): array
{
    return array_values(Response::$headers);
}

function http_response_code(int $response_code = 0): int
{
    $previous = Response::$status;
    Response::$status = $response_code ?: $previous;
    return $previous;
}

/** @param array<string, mixed>|int $expires_or_options */
function setcookie(
    string $name,
    ?string $value = '',
    array|int $expires_or_options = 0,
    ?string $path = '',
    ?string $domain = '',
    ?bool $secure = false,
    ?bool $httponly = false,
): bool {
    return setrawcookie($name, rawurlencode($value ?? ''), $expires_or_options, $path, $domain, $secure, $httponly);
}

/** @param array<string, mixed>|int $expires_or_options */
function setrawcookie(
    string $name,
    ?string $value = '',
    array|int $expires_or_options = 0,
    ?string $path = '',
    ?string $domain = '',
    ?bool $secure = false,
    ?bool $httponly = false,
): bool {
    $options = is_array($expires_or_options)
        ? $expires_or_options
        : ['expires' => $expires_or_options] + compact('path', 'domain', 'secure', 'httponly');
    Response::addCookie($name, $value ?? '', $options);
    return true;
}

/** Hides the buffer that captures the answer. */
function ob_get_level(): int
{
    return count(ob_list_handlers()) - 1;
}

/** PHP's own would mark the headers as sent for the rest of the process. */
function flush(): void
{
}

function is_uploaded_file(string $filename): bool
{
    return isset(Form::$uploads[$filename]);
}

function move_uploaded_file(string $from, string $to): bool
{
    return is_uploaded_file($from) && rename($from, $to) && chmod($to, 0666 & ~umask());
}

/** @param array<string, mixed>|int $options */
function filter_input(int $type, string $var_name, int $filter = FILTER_DEFAULT, array|int $options = 0): mixed
{
    if (filter_has_var($type, $var_name)) {
        return filter_var(bext_input($type)[$var_name], $filter, $options);
    }
    $flags = is_array($options) ? $options['flags'] ?? 0 : $options;
    return $options['options']['default'] ?? ($flags & FILTER_NULL_ON_FAILURE ? false : null);
}

/**
 * @param array<string, mixed>|int $options
 * @return array<string, mixed>|false|null
 */
function filter_input_array(int $type, array|int $options = FILTER_DEFAULT, bool $add_empty = true): array|false|null
{
    return bext_input($type) ? filter_var_array(bext_input($type), $options, $add_empty) : null;
}

function filter_has_var(int $input_type, string $var_name): bool
{
    return isset(bext_input($input_type)[$var_name]);
}

/**
 * @internal
 * @return array<string, mixed>
 */
function bext_input(int $type): array
{
    return match ($type) {
        INPUT_GET => $_GET,
        INPUT_POST => $_POST,
        INPUT_COOKIE => $_COOKIE,
        INPUT_SERVER => $_SERVER,
        INPUT_ENV => getenv(),
    };
}
