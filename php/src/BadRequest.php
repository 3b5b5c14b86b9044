<?php

declare(strict_types=1);

namespace Bext;

/** @internal The client's mistake. The code is the status to answer with. */
final class BadRequest extends \RuntimeException
{
}
