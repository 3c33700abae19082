"""Each move proposes changed answers. Only the energy accepts them."""
