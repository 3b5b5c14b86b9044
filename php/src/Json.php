<?php

declare(strict_types=1);

namespace Bext;

/** @internal */
final class Json
{
    private const READABLE = JSON_UNESCAPED_SLASHES | JSON_UNESCAPED_UNICODE | JSON_INVALID_UTF8_SUBSTITUTE;

    public static function encode(mixed $value): string
    {
        return json_encode($value, self::READABLE | JSON_THROW_ON_ERROR);
    }

    /** What JSON cannot hold becomes null. */
    public static function encodeLeniently(mixed $value): string
    {
        return (string) json_encode($value, self::READABLE | JSON_PARTIAL_OUTPUT_ON_ERROR);
    }

    public static function decode(string $json): mixed
    {
        return json_decode($json, true, flags: JSON_THROW_ON_ERROR | JSON_BIGINT_AS_STRING);
    }
}
