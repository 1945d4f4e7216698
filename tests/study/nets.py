"""The net that the tests of study files share."""

import pandapower as pp


def village_net():
    net = pp.create_empty_network(add_stdtypes=False)
    mv, lv, end = pp.create_buses(net, 3, [20, 0.4, 0.4], name=["MV", "LV", "End"])
    pp.create_ext_grid(net, mv, 1.02, s_sc_max_mva=100, rx_max=0.2)
    pp.create_transformer_from_parameters(
        net, mv, lv, 0.4, 20, 0.4, 1.2, 4, 0.6, 0.2, 150, name="Station Süd"
    )
    pp.create_line_from_parameters(net, lv, end, 0.2, 0.208, 0.08, 261, 0.27, name="Street")
    names, shapes = ["Bäckerei", "Mill", "Mill 2", "0"], ["H", "G", "g ", None]
    pp.create_loads(net, [end, end, lv, lv], [0.02, 0.04, 0.01, 0.03], 0.005, name=names, profile=shapes)
    pp.create_sgen(net, end, 0.03, sn_mva=0.05, name="PV 30 kW")
    return net
