<?php

declare(strict_types=1);

require_once __DIR__ . '/../lib/delivery.php';

return new class {
    public string $title = 'Delivery';
    public string $cache_tag = 'delivery';

    public function render(array $params, array $query): string
    {
        $pieces = Shop\pieces_in($query) ?? 1;
        [$most, $inABox, $rows] = [Shop\MAX_PIECES, Shop\PIECES_IN_A_BOX, ''];
        foreach (Shop\quotes_for($pieces) as ['zone' => $zone, 'days' => $days, 'price' => $cents]) {
            $rows .= sprintf('<tr><td>%s<td>%d days<td>€%.2F', htmlspecialchars($zone), $days, $cents / 100);
        }
        return <<<HTML
        <article class="prose">
          <h1>Delivery</h1>
          <p>Everything travels in wood wool, $inABox pieces to a box.</p>
          <form>
            <label>Pieces <input name="pieces" type="number" min="1" max="$most" value="$pieces" required></label>
            <button class="button">Show prices</button>
          </form>
          <table><tr><th>To<th>Takes<th>Price$rows</table>
        </article>
        HTML;
    }
};
