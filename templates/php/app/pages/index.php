<?php

declare(strict_types=1);

return new class {
    public string $title = 'Welcome to bext';

    public function render(array $params, array $query): string
    {
        return <<<HTML
            <h1>{$this->title}</h1>
            <p>Edit <code>app/pages/index.php</code> and save. Under <code>bext dev</code>, this page reloads.</p>
            <ul>
              <li><a href="/hello/world">A page with a parameter</a>, from <code>app/pages/hello/[name].php</code></li>
              <li><a href="/api/hello">An API route</a>, from <code>app/api/hello.php</code></li>
            </ul>
            HTML;
    }
};
