# No default_config, which would search the network. The inverter is helpers behind templates.
homeassistant:
  time_zone: Europe/Berlin
  currency: EUR
  packages: !include_dir_named packages
http: !include http.yaml
auth:
api:
websocket_api:
recorder:
history:
energy:
input_select:
  mode: {options: [Self Use, Force Charge]}
input_number:
  reserve: {min: 0, max: 100}
  load: {min: 0, max: 9000, initial: 800}
input_boolean:
  meter: {initial: true}
script:
  prices:
    sequence:
      - variables:
          answer:
            DE: "{{ [{'start': date ~ 'T00:00:00+01:00', 'price': 80}] }}"
      - {stop: done, response_variable: answer}
template:
  - select:
      - name: inverter
        state: "{{ states('input_select.mode') }}"
        options: "{{ ['Self Use', 'Force Charge'] }}"
        select_option:
          - action: input_select.select_option
            data: {entity_id: input_select.mode, option: "{{ option }}"}
    number:
      - name: minimum_soc
        state: "{{ states('input_number.reserve') }}"
        min: 0
        max: 100
        step: 1
        unit_of_measurement: "%"
        set_value:
          - action: input_number.set_value
            data: {entity_id: input_number.reserve, value: "{{ value }}"}
    sensor:
      - name: house_power
        state: "{{ states('input_number.load') }}"
        availability: "{{ is_state('input_boolean.meter', 'on') }}"
        unit_of_measurement: W
        device_class: power
        state_class: measurement
      - {name: solar_power, state: "0", unit_of_measurement: kW, state_class: measurement}
      - {name: battery_level, state: "30", unit_of_measurement: "%"}
