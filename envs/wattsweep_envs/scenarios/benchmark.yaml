# The scenarios of the sweep `benchmark`: each site under each tariff, named simbench-SITE-TARIFF.
# The profiles are SimBench's, under the Open Database License. Every size and price is ours.
common:
  timezone: Europe/Berlin
  control: {}
  tariff: {currency: EUR}

# The tuning sites have the sunshine of Hanover, and the reporting sites that of Lübeck.
sites:
  home-1:
    description: A home
    group: tuning
    tags: {kind: home}
    series: {load: {simbench: H0-B, yearly_kwh: 4500}, pv: {simbench: PV3, yearly_kwh: 4000}}
    battery: {capacity_kwh: 7, power_kw: 3.5}
  business-1:
    description: A business that works on weekdays
    group: tuning
    tags: {kind: business}
    series: {load: {simbench: G1-B, yearly_kwh: 100000}, pv: {simbench: PV4, yearly_kwh: 30000}}
    battery: {capacity_kwh: 70, power_kw: 35}
  business-2:
    description: A business with a bakery's hours
    group: tuning
    tags: {kind: business}
    series: {load: {simbench: G5-A, yearly_kwh: 60000}, pv: {simbench: PV7, yearly_kwh: 30000}}
    battery: {capacity_kwh: 50, power_kw: 25}
  farm-1:
    description: A farm with a dairy's hours
    group: tuning
    tags: {kind: farm}
    series: {load: {simbench: L1-A, yearly_kwh: 50000}, pv: {simbench: PV1, yearly_kwh: 30000}}
    battery: {capacity_kwh: 40, power_kw: 20}
  home-2:
    description: A home
    group: reporting
    tags: {kind: home}
    series: {load: {simbench: H0-C, yearly_kwh: 5500}, pv: {simbench: PV5, yearly_kwh: 5000}}
    battery: {capacity_kwh: 10, power_kw: 5}
  business-3:
    description: A business with a shop's hours
    group: reporting
    tags: {kind: business}
    series: {load: {simbench: G4-B, yearly_kwh: 80000}, pv: {simbench: PV6, yearly_kwh: 30000}}
    battery: {capacity_kwh: 60, power_kw: 30}
  business-4:
    description: A business that is busiest at weekends
    group: reporting
    tags: {kind: business}
    series: {load: {simbench: G6-A, yearly_kwh: 40000}, pv: {simbench: PV2, yearly_kwh: 20000}}
    battery: {capacity_kwh: 30, power_kw: 15}
  farm-2:
    description: A farm
    group: reporting
    tags: {kind: farm}
    series: {load: {simbench: L2-A, yearly_kwh: 35000}, pv: {simbench: PV8, yearly_kwh: 25000}}
    battery: {capacity_kwh: 30, power_kw: 15}

# One fold tests ten weeks. A demand charge is scored by the month, and two folds test five months.
tariffs:
  time-of-use:
    split: {folds: 1}
    tariff:
      buy:
        default: 0.27
        bands:
          - {hours: "23:00-06:00", price: 0.17}
          - {days: mon-fri, hours: "16:00-20:00", price: 0.39}
      sell: 0.07
  day-ahead:
    split: {folds: 1}
    series: {spot: {simbench: day-ahead}}
    tariff:
      buy: {series: spot, add: 0.13}
      sell: {series: spot}
  demand:
    split: {folds: 2}
    tariff:
      buy: 0.2
      sell: 0.07
      demand: [{price_per_kw: 14}]
