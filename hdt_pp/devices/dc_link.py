"""The DC link that an HDT's nameplate implies. The design and the three-phase results both start from it."""

DC_PER_LINE_VOLT = 2.0  # Carreno's prototype has 250 V on 122 V
DC_RIPPLE_PU = 0.05  # from peak to peak, when both converters' ratings oscillate in full
