<?php

declare(strict_types=1);

namespace Bext\Worker;

/** @internal One of the app's files, and its rewritten copies: one for its first run, and one for the others. */
final class Script
{
    private const CHANGES_SETTINGS = '/\b(ini_(set|alter|restore)|putenv|setlocale|chdir|umask|(mt_)?srand|session_\w+'
        . '|set_(time_limit|include_path))\s*\(/i';

    public bool $hasRun = false;
    /** @var list<string> */
    public readonly array $declared;
    public readonly bool $hasStaticProperties;
    public readonly bool $changesSettings;
    private readonly string $firstPath;
    private readonly string $laterPath;

    public function __construct(string $file, string $folder)
    {
        $source = (string) file_get_contents($file);
        $rewriter = new Rewriter($source, $file);
        $this->declared = $rewriter->declared;
        $this->hasStaticProperties = $rewriter->hasStaticProperties;
        $this->changesSettings = (bool) preg_match(self::CHANGES_SETTINGS, $source);
        $this->firstPath = $rewriter->isNeeded ? self::save("$folder/first$file", $rewriter->code(false)) : $file;
        $this->laterPath = $this->declared ? self::save("$folder/later$file", $rewriter->code(true)) : $this->firstPath;
    }

    public function nextPath(): string
    {
        $path = $this->hasRun ? $this->laterPath : $this->firstPath;
        $this->hasRun = true;
        return $path;
    }

    private static function save(string $path, string $code): string
    {
        is_dir(dirname($path)) || mkdir(dirname($path), recursive: true);
        return file_put_contents($path, $code) ? $path : throw new \RuntimeException("cannot write $path");
    }
}
