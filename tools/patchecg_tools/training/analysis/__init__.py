"""Training the networks that judge beats and find their waves. It needs the extra ``train``."""
