<?php

declare(strict_types=1);

namespace Bext\Worker;

/** @internal Stands in for php:// while a request has a body. It serves php://input, and passes the rest to PHP. */
final class InputStream
{
    public static string $body = '';

    /** @var ?resource Set by PHP. */
    public mixed $context = null;
    /** @var resource */
    private mixed $stream;

    public static function provide(string $body): void
    {
        self::$body = $body;
        stream_wrapper_unregister('php');
        stream_wrapper_register('php', self::class);
    }

    public static function withdraw(): void
    {
        self::$body = '';
        stream_wrapper_restore('php');
    }

    public function stream_open(string $path, string $mode): bool
    {
        $body = self::$body;
        $isInput = strcasecmp($path, 'php://input') === 0;
        self::withdraw();
        try {
            $this->stream = $isInput ? fopen('php://memory', 'r+') : fopen($path, $mode);
        } finally {
            self::provide($body);
        }
        return $isInput ? fwrite($this->stream, $body) && rewind($this->stream) : $this->stream !== false;
    }

    public function stream_read(int $count): string|false
    {
        return fread($this->stream, $count);
    }

    public function stream_write(string $bytes): int
    {
        return (int) fwrite($this->stream, $bytes);
    }

    public function stream_eof(): bool
    {
        return feof($this->stream);
    }

    public function stream_seek(int $offset, int $whence): bool
    {
        return fseek($this->stream, $offset, $whence) === 0;
    }

    public function stream_tell(): int
    {
        return (int) ftell($this->stream);
    }

    public function stream_truncate(int $size): bool
    {
        return ftruncate($this->stream, $size);
    }

    public function stream_flush(): bool
    {
        return fflush($this->stream);
    }

    /** @return array<int|string, int>|false */
    public function stream_stat(): array|false
    {
        return fstat($this->stream);
    }

    /** @return resource */
    public function stream_cast(): mixed
    {
        return $this->stream;
    }

    public function stream_set_option(): bool
    {
        return false;
    }
}
