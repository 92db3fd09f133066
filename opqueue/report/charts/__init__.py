"""Each figure described once, as marks on axes. matplotlib and the page both draw from that."""
