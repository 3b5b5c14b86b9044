<?php

// What require_once gives for a file that the request has already run.

return true;
