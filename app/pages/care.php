<?php

declare(strict_types=1);

return new class {
    private const ADVICE = [
        'Washing' => 'The dishwasher is fine. Leave a little room, so that rims do not knock together.',
        'Heat' => 'Start in a cold oven, and keep hot pieces off cold stone.',
        'Grey marks' => 'They are metal from cutlery, not scratches. A paste of baking soda lifts them.',
    ];

    public string $title = 'Care';
    public bool $revalidate = false;

    public function render(): string
    {
        $items = '';
        foreach (self::ADVICE as $topic => $advice) {
            $items .= '<dt>' . htmlspecialchars($topic) . '<dd>' . htmlspecialchars($advice);
        }
        $version = PHP_VERSION;
        return <<<HTML
        <article class="prose">
          <h1>Looking after it</h1>
          <dl>$items</dl>
          <p><small>PHP $version wrote this page, and a TypeScript layout wrapped it.</small></p>
        </article>
        HTML;
    }
};
