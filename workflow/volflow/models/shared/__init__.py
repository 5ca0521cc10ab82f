"""What a model is, what it is given, and the engines that several families use."""
