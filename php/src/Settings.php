<?php

declare(strict_types=1);

namespace Bext;

/** @internal What bext says about the app, the same for every request. */
final class Settings
{
    /** Changes whenever bext and the framework must change together. */
    private const PROTOCOL = 1;

    public readonly string $dir;
    public readonly ?string $workerScript;
    /** @var array<string, string> The layouts that are written in PHP, by name. */
    public readonly array $layouts;
    public readonly int $timeLimit;
    public readonly int $maxRequests;

    public function __construct(string $json)
    {
        $given = Json::decode($json);
        if ($given['protocol'] !== self::PROTOCOL) {
            throw new \LogicException('vendor/bext/framework does not fit this version of bext; update or remove it');
        }
        $this->dir = $given['dir'];
        $this->workerScript = $given['workerScript'] ?? null;
        $this->layouts = $given['layouts'];
        $this->timeLimit = $given['timeLimit'];
        $this->maxRequests = $given['maxRequests'];
    }
}
