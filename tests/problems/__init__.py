"""Each problem's answers. The files beside the folders also hold rules that span several."""
