"""`risk`: the forecast of a book of holdings, and where that risk comes from."""
