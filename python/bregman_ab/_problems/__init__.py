"""One thin public function for each problem, named as in the core."""
