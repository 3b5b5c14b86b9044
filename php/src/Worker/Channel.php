<?php

declare(strict_types=1);

namespace Bext\Worker;

/**
 * @internal This process's socket. Each of bext's threads connects once, and they take turns.
 *
 * A frame is the sizes of its head and its body, four bytes each, followed by the two.
 */
final class Channel
{
    /** @var resource */
    private mixed $listener;
    /** @var array<int, resource> */
    private array $connections = [];
    /** @var resource The connection whose request is in hand. */
    private mixed $current;
    /** @var list<string> The heads of the requests that came with it. */
    private array $batch = [];
    private float $startBy = 0;

    public function __construct(string $path)
    {
        $this->listener = stream_socket_server("unix://$path") ?: throw new \RuntimeException("cannot listen on $path");
    }

    /** @return array{string, string} A head and a body. */
    public function nextRequest(): array
    {
        if ($this->batch !== []) {
            if (microtime(true) < $this->startBy) {
                return [array_shift($this->batch), ''];
            }
            // bext gives the rest to other workers.
            $this->write('S');
        }
        [$head, $body] = $this->nextFrame();
        $this->batch = explode("\n", $head);
        $this->startBy = count($this->batch) > 1 ? array_pop($this->batch) / 1000 : 0;
        return [array_shift($this->batch), $body];
    }

    /** @return array{string, string} */
    private function nextFrame(): array
    {
        for (;;) {
            [$ready, $none] = [$this->connections + [-1 => $this->listener], null];
            if (!@stream_select($ready, $none, $none, null)) {
                continue;
            }
            $this->current = reset($ready);
            if ($this->current === $this->listener) {
                $this->accept();
            } elseif ($frame = $this->read()) {
                return $frame;
            } else {
                unset($this->connections[(int) $this->current]);
            }
        }
    }

    /** @return ?array{string, string} Null if the other side has left. */
    public function read(): ?array
    {
        $sizes = $this->readExactly(8);
        if ($sizes === null) {
            return null;
        }
        [1 => $headSize, 2 => $bodySize] = unpack('N2', $sizes);
        $frame = [$this->readExactly($headSize), $this->readExactly($bodySize)];
        return isset($frame[0], $frame[1]) ? $frame : null;
    }

    public function write(string $head, string $body = ''): void
    {
        @fwrite($this->current, pack('NN', strlen($head), strlen($body)) . $head . $body);
    }

    /** Done before the last answer, so that no thread sends a request that would never be read. */
    public function refuseOthers(): void
    {
        foreach ([$this->listener, ...$this->connections] as $socket) {
            $socket === $this->current || fclose($socket);
        }
    }

    private function accept(): void
    {
        if ($connection = stream_socket_accept($this->listener)) {
            stream_set_timeout($connection, -1);
            $this->connections[(int) $connection] = $connection;
        }
    }

    private function readExactly(int $size): ?string
    {
        for ($bytes = ''; strlen($bytes) < $size; $bytes .= $piece) {
            $piece = @fread($this->current, min($size - strlen($bytes), 65536));
            if ($piece === false || $piece === '') {
                return null;
            }
        }
        return $bytes;
    }
}
