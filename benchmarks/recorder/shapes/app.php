<?php
usleep((int) (1e6 * $_SERVER['HTTP_X_WORK']));
echo str_repeat('x', (int) $_SERVER['HTTP_X_SIZE']);
