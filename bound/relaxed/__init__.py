"""The linear relaxation: zones that mix their controls freely, under prices on water."""
