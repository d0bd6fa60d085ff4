"""The README's map: a flight from Shannon, planned with the primitive equations at T42."""

import xsv

flow = xsv.primitive(xsv.sample_analysis(full=True))
routine = flow.sv.background_error().sv.assimilate(xsv.sounding_grid(1500))
europe = {"lat": slice(35, 60), "lon": slice(-20, 20)}
svs = flow.sv.solve("48h", 10, initial_norm=routine, region=europe, tol=1e-2)
plan = svs.sv.plan_flight((52.7, -8.9), 5000, 14, spacing=250)
share = float(plan["fraction"][-1])
title = (
    f"14 dropsondes remove {100 * share:.0f} % of the forecast error variance "
    "in 10 singular vectors\nfor the green box, 48 h later"
)
drawing = svs.sv.plot.map(field="sensitivity", networks=plan, extent=(-62, 22, 28, 70), title=title)
drawing.figure.set_size_inches(9, 6.4)
drawing.savefig("flight.png", dpi=100)
