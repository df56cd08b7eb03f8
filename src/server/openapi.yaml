openapi: 3.1.0
info:
  title: gridloop
  version: "0"
  description: >-
    Watches and operates a running microgrid. A device is anything that has signals, and its routes are the same whether it is
    simulated or on a link. Times are simulated seconds since the start of the run. Orders take effect between two plant steps,
    and are recorded. Each route names the right that it needs where tokens are in use; `*` is that right on every device.
    Telemetry is a WebSocket at /ws. Ignore keys that you do not know.
security: [{}, { token: [] }]
paths:
  /api/run:
    get:
      operationId: getRun
      summary: How the run stands. Without read on `*`, only its time, pace and state
      responses: &run
        "200": { description: The run, content: { application/json: { schema: { $ref: "#/components/schemas/Run" } } } }
        default: &refusal { $ref: "#/components/responses/Refusal" }
  /api/run/pause:
    post: { operationId: pause, summary: "Pause (invoke on `*`). Refused while a real device is armed", responses: *run }
  /api/run/resume:
    post: { operationId: resume, summary: Go on (invoke on `*`), responses: *run }
  /api/run/step:
    post:
      operationId: step
      summary: Go on in lockstep for a while, and pause (invoke on `*`). The answer comes when that is done
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties: { for: { type: [string, "null"], examples: [5min], description: One plant step by default } }
      responses: *run
  /api/run/pace:
    put:
      operationId: setPace
      summary: Change the pace (invoke on `*`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [pace]
              properties: { pace: { type: string, examples: [max, realtime, 60x] } }
      responses: *run
  /api/run/end:
    post: { operationId: end, summary: End the run here (invoke on `*`). Undecided expectations fail, responses: *run }
  /api/run/estop:
    post: { operationId: estop, summary: Make every device safe and abort the run (any write or invoke), responses: *run }
  /api/events:
    get:
      operationId: listEvents
      summary: The last 1,000 events (read on `*`)
      parameters: &after [{ name: after, in: query, description: Only those with a higher id, schema: { type: integer, minimum: 0 } }]
      responses:
        "200":
          description: Oldest first
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [id, t_s, source, text]
                  properties:
                    id: { type: integer }
                    t_s: &number { type: number }
                    source: { enum: [plant, ems, link, operator] }
                    text: &text { type: string }
        default: *refusal
  /api/cycles:
    get:
      operationId: listCycles
      summary: The built-in EMS's last 1,000 cycles, as they are recorded (read on `*`)
      parameters: *after
      responses:
        "200":
          description: Oldest first
          content:
            application/json:
              schema:
                type: array
                items:
                  type: object
                  required: [id, cycle, t_s, rung]
                  properties:
                    id: { type: integer }
                    cycle: { type: integer }
                    t_s: *number
                    rung: { enum: [optimal, feasible, shifted, safe-rule] }
                    solve_s: *number
                    latency_s: *number
        default: *refusal
  /api/plan:
    get:
      operationId: getPlan
      summary: The latest plan, and the forecasts of sun, wind and prices for its steps (read on `*`)
      responses:
        "200":
          description: What lies ahead
          content:
            application/json:
              schema:
                type: object
                required: [t_s, end_s, forecast, plan]
                properties:
                  t_s: &starts { $ref: "#/components/schemas/Series", description: When each step begins }
                  end_s: *number
                  forecast: { type: object, description: By unit, additionalProperties: &columns { $ref: "#/components/schemas/Columns" } }
                  plan:
                    type: [object, "null"]
                    required: [objective, load_kw, price_per_kwh, units]
                    properties:
                      objective: *number
                      load_kw: { $ref: "#/components/schemas/Series" }
                      price_per_kwh: { type: [array, "null"], items: *number, description: What one more kWh would cost }
                      units: { type: object, additionalProperties: &unitPlan { $ref: "#/components/schemas/UnitPlan" } }
        default: *refusal
  /api/signals:
    get:
      operationId: getSignals
      summary: The present values of signals (read)
      parameters:
        - &signals
          name: signals
          in: query
          description: Names separated by commas, in which * stands for any text. By default, all that may be read
          schema: { type: string, examples: ["*.soc_pct,g4.*"] }
      responses: &values
        "200":
          description: Values at one time
          content:
            application/json:
              schema: { type: object, required: [t_s, values], properties: { t_s: *number, values: &numbers { $ref: "#/components/schemas/Values" } } }
        default: *refusal
  /api/history:
    get:
      operationId: getHistory
      summary: The recorded rows of signals (read)
      parameters:
        - *signals
        - &from { name: from_s, in: query, schema: { type: number, minimum: 0, default: 0 } }
        - &to { name: to_s, in: query, description: By default the present, schema: { type: number, minimum: 0 } }
        - &points
          name: points
          in: query
          description: More rows than this are thinned. Signals times points may be up to 1,000,000
          schema: { type: integer, minimum: 1, default: 10000 }
      responses: &history
        "200":
          description: If it is thinned, `values` are means, and `min` and `max` are there too
          content:
            application/json:
              schema:
                type: object
                required: [t_s, values]
                properties: { t_s: { $ref: "#/components/schemas/Series" }, values: *columns, min: *columns, max: *columns }
        default: *refusal
  /api/devices:
    get:
      operationId: listDevices
      summary: Every device that may be read
      responses:
        "200":
          description: In the order of the signal table
          content:
            application/json:
              schema:
                type: array
                items: { type: object, required: [name, kind, controller], properties: { name: *text, kind: *text, controller: *text } }
        default: *refusal
  /api/devices/{device}:
    parameters: &device [{ name: device, in: path, required: true, schema: *text }]
    get:
      operationId: describeDevice
      summary: Its nameplate and its signals, with the range of each command (read)
      responses:
        "200":
          description: What does not change during the run
          content:
            application/json:
              schema:
                type: object
                required: [name, kind, bus, kw, kva, kwh, first_controller, signals]
                properties:
                  name: *text
                  kind: { type: string, examples: [battery, engine, renewable, load, breaker, bus] }
                  bus: &maybeText { type: [string, "null"] }
                  kw: &maybeNumber { type: [number, "null"] }
                  kva: *maybeNumber
                  kwh: *maybeNumber
                  first_controller: { enum: [ems, external, manual] }
                  signals:
                    type: object
                    additionalProperties:
                      type: object
                      required: [unit, command]
                      properties: { unit: *text, command: &flag { type: boolean }, min: *number, max: *number }
        default: *refusal
  /api/devices/{device}/status:
    parameters: *device
    get:
      operationId: getStatus
      summary: Its controller, its state and its link (read)
      responses:
        "200":
          description: How it stands
          content:
            application/json:
              schema:
                type: object
                required: [t_s, controller, fault, values, bindings]
                properties:
                  t_s: *number
                  controller: *text
                  fault: &fault { $ref: "#/components/schemas/Fault" }
                  values: *numbers
                  bindings: &bindings { type: array, items: { $ref: "#/components/schemas/Binding" } }
        default: *refusal
  /api/devices/{device}/measurement:
    parameters: *device
    get:
      operationId: getMeasurement
      summary: Its outputs, with its bus's voltage and frequency and its power factor (read)
      responses:
        "200":
          description: The values, and how far its power can be trusted
          content:
            application/json:
              schema:
                type: object
                required: [t_s, quality, taken_at_s, values]
                properties:
                  t_s: *number
                  quality:
                    enum: [simulated, measured, held, stale]
                    description: "`held`: the last exchange failed. `stale`: the values are what on_stale makes of it, and no readings"
                  taken_at_s: *number
                  values: *numbers
        default: *refusal
  /api/devices/{device}/control:
    parameters: *device
    get: { operationId: getCommands, summary: Its commands as they stand (read), responses: *values }
    post:
      operationId: control
      summary: Write commands, all or none (write; invoke for trip, scale_pu and island_request, which need no controller)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [set]
              properties:
                set: { type: object, minProperties: 1, additionalProperties: { type: [number, boolean] }, examples: [{ p_set_kw: 5 }] }
                controller: { type: [string, "null"], default: manual, description: It must be the device's controller }
      responses: *values
  /api/devices/{device}/controller:
    parameters: *device
    get:
      operationId: getController
      summary: Who controls it (read)
      responses: &controller
        "200": { description: Its one controller, content: &assignment { application/json: { schema: { $ref: "#/components/schemas/Controller" } } } }
        default: *refusal
    put:
      operationId: setController
      summary: Take it to manual, or give a manual device to an algorithm (invoke). A second algorithm is refused with 409
      requestBody: { required: true, content: *assignment }
      responses: *controller
  /api/devices/{device}/fault:
    parameters: *device
    put:
      operationId: injectFault
      summary: Trip a unit or a load, close a scenario's [fault], or unplug an emulated device (invoke)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [kind]
              properties:
                kind: &faultKind { enum: [trip, short-circuit, unplug] }
                for: { type: [string, "null"], examples: [100ms], description: Rounded up to whole steps. By default it lasts until it is cleared }
      responses: &faulted
        "200":
          description: Its fault now
          content: { application/json: { schema: { type: object, required: [fault], properties: { fault: *fault } } } }
        default: *refusal
    delete: { operationId: clearFault, summary: "Clear its fault, or reset its trip (invoke)", responses: *faulted }
  /api/devices/{device}/history:
    parameters: *device
    get:
      operationId: getDeviceHistory
      summary: Its recorded rows, by quantity (read)
      parameters: [*signals, *from, *to, *points]
      responses: *history
  /api/devices/{device}/forecast:
    parameters: *device
    get:
      operationId: getForecast
      summary: Its forecast and its part of the latest plan (read)
      responses:
        "200":
          description: The forecast has `available_kw`, `demand_kw` or `price_per_kwh`, or is empty
          content:
            application/json:
              schema:
                type: object
                required: [t_s, end_s, forecast, plan]
                properties: { t_s: *starts, end_s: *number, forecast: *columns, plan: *unitPlan }
        default: *refusal
  /api/bindings:
    get:
      operationId: listBindings
      summary: The devices that are on links (read on `*`)
      responses:
        "200": { description: Each with its health, content: { application/json: { schema: *bindings } } }
        default: *refusal
  /api/bindings/{device}:
    parameters: *device
    put:
      operationId: bind
      summary: Put a device on a link, and save that to the bench file (invoke on `*`)
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              description: The keys of a bench file's [device.NAME], except `map`
              required: [link]
              properties: { link: { type: [string, object], description: "The name of a link, or the keys of a new one" } }
              examples: [{ link: { emulate: zmq+tcp }, kw: 5 }, { link: rs485, unit: 2, kw: 5 }]
      responses: &saved
        "200":
          description: It is done and saved
          content:
            application/json:
              schema:
                type: object
                required: [link, saved_to]
                properties: { link: *text, saved_to: *text, safe_state: { enum: [untouched, confirmed, unconfirmed] } }
        default: *refusal
    delete: { operationId: unbind, summary: "Make a device safe, give its element back to the model, and save that (invoke on `*`)", responses: *saved }
  /obix/:
    get:
      operationId: getObixLobby
      summary: The oBIX lobby, which leads to each device's points and histories. They need the rights of the routes above
      responses:
        "200": { description: An oBIX 1.0 object, content: { text/xml: { schema: *text } } }
        default: *refusal
  /metrics:
    get:
      operationId: getMetrics
      summary: The run's counters and every signal, for Prometheus (read on `*`)
      responses:
        "200": { description: The text format, content: { text/plain: { schema: *text } } }
        default: *refusal
components:
  securitySchemes:
    token: { type: http, scheme: bearer, description: A secret from the file that --tokens names }
  responses:
    Refusal:
      description: >-
        400 a wrong value; 401 no token; 403 no right, or a foreign Origin or Host; 404 no such device or signal; 409 it does not
        fit the state of the run; 413 a body over 64 KiB; 500 a file has failed; 502 a device does not answer
      content: { application/json: { schema: { type: object, required: [error], properties: { error: *text } } } }
  schemas:
    Values: { type: object, additionalProperties: *maybeNumber }
    Series: { type: array, items: *number }
    Columns: { type: object, additionalProperties: { $ref: "#/components/schemas/Series" } }
    Controller:
      type: object
      additionalProperties: false
      required: [controller]
      properties: { controller: { type: string, description: "`manual`, the scenario's `ems` or `external`, or a name of your own" } }
    Fault: { type: [object, "null"], required: [kind, until_s], properties: { kind: *faultKind, until_s: *maybeNumber } }
    UnitPlan:
      type: [object, "null"]
      required: [p_kw, level_kwh]
      properties:
        "on": { $ref: "#/components/schemas/Series" }
        p_kw: { $ref: "#/components/schemas/Series" }
        level_kwh: { type: [array, "null"], items: *number, description: A battery's energy at the end of each step }
    Binding:
      type: object
      required: [device, element, link, url, emulated, armed, in_loop, state, error, reading_age_s, counts, sent, read]
      properties:
        device: *text
        element: *text
        link: *text
        url: *text
        emulated: *flag
        armed: *flag
        in_loop: { type: boolean, description: Whether its readings replace the model's }
        state: { enum: [waiting, ok, failing, stale] }
        error: *maybeText
        reading_age_s: *number
        counts: *numbers
        sent: { $ref: "#/components/schemas/Values", description: "What the device holds after the guard, at the model's size" }
        read: *numbers
    Run:
      type: object
      required: [scenario, state, pace, t_s, start_s, duration_s, step_s, silent_s, overruns, verdict]
      properties:
        scenario: *text
        state: { enum: [running, paused, ended] }
        pace: *text
        t_s: *number
        start_s: { type: number, description: The time of day at t = 0 }
        duration_s: *number
        step_s: *number
        silent_s: { type: number, description: Wall time since the plant last reported. It grows while it waits in lockstep }
        overruns: { type: integer }
        verdict: { enum: [passed, failed, aborted, null] }
        reason: *maybeText
        ems:
          type: [object, "null"]
          properties:
            cycles: { type: integer }
            fallbacks: { type: integer }
            deadline_misses: { type: integer }
            deadline_s: *number
            last_latency_s: *maybeNumber
            open_since_s: { type: [number, "null"], description: When the cycle began that has no setpoints yet }
        plans: { type: integer, description: How many plans there have been }
        bindings: *bindings
        expectations:
          type: array
          items:
            type: object
            required: [name, message]
            properties: { name: *text, message: *text, passed: { type: boolean, description: Absent until it is decided } }
        controllers: { type: object, additionalProperties: *text, description: The devices that have another controller than at the start }
        faults: { type: object, additionalProperties: *fault }
