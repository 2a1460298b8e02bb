"""3-D ESCOT (Xu, Xiong, Li and Zhang), and its joint source-channel decoder."""
