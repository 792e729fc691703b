openapi: 3.0.3
info:
  title: swapd
  version: "1"
  description: |
    Device and SIM swap detection for mobile operators, and the CAMARA APIs around it.

    Send an access token as `Authorization: Bearer …`. Each operation names its scope, and an API's name
    (such as `sim-swap`) grants all of its scopes. A three-legged token names the line, and the request
    then leaves `phoneNumber` out. An `x-correlator` header is echoed on every response. Bodies are JSON
    of 64 KiB at most, without nulls or repeated keys.

    The CAMARA APIs but Sponsored Data also answer under `/passthrough/camara/v1/{api}`, followed by their usual path.
    There the token may be in the header `x-rapidapi-key`.
  license: {name: Apache 2.0, url: "https://www.apache.org/licenses/LICENSE-2.0"}
servers:
  - url: /
security:
  - bearer: []

paths:
  /device-swap/v1/check:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Swaps]
      operationId: checkDeviceSwap
      summary: Has the line changed phone lately?
      description: "Scope `device-swap:check`. 503 stands in for a no that unread records could overturn."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/CheckRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/CheckResponse"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /device-swap/v1/retrieve-date:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Swaps]
      operationId: retrieveDeviceSwapDate
      summary: When did the line last change phone?
      description: "Scope `device-swap:retrieve-date`."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/DateRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/DeviceDate"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sim-swap/v2/check:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Swaps]
      operationId: checkSimSwap
      summary: Has the line changed SIM lately?
      description: "Scope `sim-swap:check`. 503 stands in for a no that unread records could overturn."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/CheckRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/CheckResponse"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sim-swap/v2/retrieve-date:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Swaps]
      operationId: retrieveSimSwapDate
      summary: When did the line last change SIM?
      description: "Scope `sim-swap:retrieve-date`."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/DateRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/SimDate"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sim-swap-subscriptions/v0.3/subscriptions:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Subscriptions]
      operationId: createSimSwapSubscription
      summary: Be told of each change of SIM
      description: "Scope `sim-swap-subscriptions:org.camaraproject.sim-swap-subscriptions.v0.swapped:create`."
      callbacks: {event: {$ref: "#/components/callbacks/Event"}}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SubscriptionRequest"}}}}
      responses:
        "201":
          description: It is active.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Subscription"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    get:
      tags: [Subscriptions]
      operationId: listSimSwapSubscriptions
      summary: List the client's subscriptions, oldest first
      description: "Scope `sim-swap-subscriptions:read`."
      parameters:
        - {$ref: "#/components/parameters/phoneNumberFilter"}
        - {$ref: "#/components/parameters/page"}
        - {$ref: "#/components/parameters/perPage"}
      responses:
        "200":
          description: The list.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Subscriptions"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sim-swap-subscriptions/v0.3/subscriptions/{subscriptionId}:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Subscriptions]
      operationId: getSimSwapSubscription
      summary: Read a subscription
      description: "Scope `sim-swap-subscriptions:read`."
      parameters:
        - {$ref: "#/components/parameters/subscriptionId"}
      responses:
        "200":
          description: The subscription.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Subscription"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      tags: [Subscriptions]
      operationId: deleteSimSwapSubscription
      summary: End and remove a subscription
      description: "Scope `sim-swap-subscriptions:delete`."
      parameters:
        - {$ref: "#/components/parameters/subscriptionId"}
      responses:
        "204":
          description: Its last event is queued.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /device-swap-subscriptions/v0.1/subscriptions:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Subscriptions]
      operationId: createDeviceSwapSubscription
      summary: Be told of each change of phone
      description: "Scope `device-swap-subscriptions:org.camaraproject.device-swap-subscriptions.v0.swapped:create`. This API is an extension: CAMARA has none for device swaps yet."
      callbacks: {event: {$ref: "#/components/callbacks/Event"}}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SubscriptionRequest"}}}}
      responses:
        "201":
          description: It is active.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Subscription"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    get:
      tags: [Subscriptions]
      operationId: listDeviceSwapSubscriptions
      summary: List the client's subscriptions, oldest first
      description: "Scope `device-swap-subscriptions:read`."
      parameters:
        - {$ref: "#/components/parameters/phoneNumberFilter"}
        - {$ref: "#/components/parameters/page"}
        - {$ref: "#/components/parameters/perPage"}
      responses:
        "200":
          description: The list.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Subscriptions"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /device-swap-subscriptions/v0.1/subscriptions/{subscriptionId}:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Subscriptions]
      operationId: getDeviceSwapSubscription
      summary: Read a subscription
      description: "Scope `device-swap-subscriptions:read`."
      parameters:
        - {$ref: "#/components/parameters/subscriptionId"}
      responses:
        "200":
          description: The subscription.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Subscription"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      tags: [Subscriptions]
      operationId: deleteDeviceSwapSubscription
      summary: End and remove a subscription
      description: "Scope `device-swap-subscriptions:delete`."
      parameters:
        - {$ref: "#/components/parameters/subscriptionId"}
      responses:
        "204":
          description: Its last event is queued.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /webhooks/v1/secret:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Subscriptions]
      operationId: getWebhookSecret
      summary: Fetch the secret that signs the client's events
      description: "A two-legged token that may create subscriptions, or has `sponsored-data:manage`."
      responses:
        "200":
          description: The secret.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/WebhookSecret"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /webhooks/v1/endpoints:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Endpoints]
      operationId: createEndpoint
      summary: Register a sink and its credential
      description: "An extension. A two-legged token with a scope that creates subscriptions."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/EndpointRequest"}}}}
      responses:
        "201":
          description: It is in use.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Endpoint"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    get:
      tags: [Endpoints]
      operationId: listEndpoints
      summary: List the client's endpoints
      description: "An extension. A two-legged token with a scope that reads or creates subscriptions."
      responses:
        "200":
          description: The list.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Endpoints"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /webhooks/v1/endpoints/{id}:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Endpoints]
      operationId: getEndpoint
      summary: Read an endpoint and its health
      description: "An extension. A two-legged token with a scope that reads or creates subscriptions."
      parameters:
        - {$ref: "#/components/parameters/endpointId"}
      responses:
        "200":
          description: The endpoint.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Endpoint"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    put:
      tags: [Endpoints]
      operationId: changeEndpoint
      summary: Change an endpoint's URL or credential
      description: "An extension. A two-legged token with a scope that creates subscriptions."
      parameters:
        - {$ref: "#/components/parameters/endpointId"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/EndpointRequest"}}}}
      responses:
        "200":
          description: Waiting events use it at once.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Endpoint"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      tags: [Endpoints]
      operationId: deleteEndpoint
      summary: Drop an endpoint and its credential
      description: "An extension. A two-legged token with a scope that creates subscriptions."
      parameters:
        - {$ref: "#/components/parameters/endpointId"}
      responses:
        "204":
          description: Done.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /webhooks/v1/endpoints/{id}/test:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Endpoints]
      operationId: testEndpoint
      summary: Send a signed test event
      description: "An extension. A two-legged token with a scope that creates subscriptions."
      parameters:
        - {$ref: "#/components/parameters/endpointId"}
      responses:
        "200":
          description: What happened.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/TestResult"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /webhooks/v1/events:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Event log]
      operationId: listEvents
      summary: Read the client's events, oldest first
      description: "An extension. A two-legged token with a scope that reads or creates subscriptions. 410 says that events after the cursor have passed the retention."
      parameters:
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/eventLimit"}
        - {$ref: "#/components/parameters/status"}
        - {$ref: "#/components/parameters/since"}
        - {$ref: "#/components/parameters/until"}
        - {$ref: "#/components/parameters/phoneNumberFilter"}
      responses:
        "200":
          description: A page.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/EventPage"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /webhooks/v1/events/replay:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Event log]
      operationId: replayEvents
      summary: Send dead or delivered events again
      description: "An extension. A two-legged token with a scope that creates subscriptions."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ReplayRequest"}}}}
      responses:
        "200":
          description: They are queued.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Replayed"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /watchlists/v1:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Watchlists]
      operationId: listWatchlists
      summary: List the client's watchlists
      description: "An extension. A two-legged token with a scope that reads or creates subscriptions."
      responses:
        "200":
          description: The list.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Watchlists"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /watchlists/v1/{name}:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    put:
      tags: [Watchlists]
      operationId: putWatchlist
      summary: Make a watchlist, or change its sink and kinds
      description: "An extension. A two-legged token with the scope that creates subscriptions, for each of the list's kinds."
      parameters:
        - {$ref: "#/components/parameters/watchlistName"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/WatchlistRequest"}}}}
      responses:
        "200":
          description: It is changed.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Watchlist"}}}
        "201":
          description: It is new.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Watchlist"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    get:
      tags: [Watchlists]
      operationId: getWatchlist
      summary: Read a watchlist
      description: "An extension. A two-legged token with the scope that reads or creates subscriptions, for each of the list's kinds."
      parameters:
        - {$ref: "#/components/parameters/watchlistName"}
      responses:
        "200":
          description: The watchlist.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Watchlist"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      tags: [Watchlists]
      operationId: deleteWatchlist
      summary: Delete a watchlist
      description: "An extension. A two-legged token with the scope that deletes subscriptions, for each of the list's kinds."
      parameters:
        - {$ref: "#/components/parameters/watchlistName"}
      responses:
        "204":
          description: The events that were due are queued.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /watchlists/v1/{name}/numbers:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Watchlists]
      operationId: changeNumbers
      summary: Add and remove up to 100,000 numbers
      description: "An extension. A two-legged token with the scope that creates subscriptions, for each of the list's kinds."
      parameters:
        - {$ref: "#/components/parameters/watchlistName"}
        - {$ref: "#/components/parameters/action"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NumbersRequest"}}, text/csv: {schema: {type: string}}}}
      responses:
        "200":
          description: A bad number is listed and costs no other.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/NumbersChanged"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
    get:
      tags: [Watchlists]
      operationId: listNumbers
      summary: List a watchlist's numbers, in order
      description: "An extension. A two-legged token with the scope that reads or creates subscriptions, for each of the list's kinds."
      parameters:
        - {$ref: "#/components/parameters/watchlistName"}
        - {$ref: "#/components/parameters/after"}
        - {$ref: "#/components/parameters/numberLimit"}
      responses:
        "200":
          description: A page.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/NumberPage"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /swaps/v1/check:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Swaps]
      operationId: checkMany
      summary: Have these lines changed SIM or phone lately?
      description: "An extension. A two-legged token with `sim-swap:check`, `device-swap:check` or both. Each number counts as a request."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/BatchRequest"}}}}
      responses:
        "200":
          description: An answer or a refusal for each number and kind.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/BatchResponse"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /kyc-match/v0.4/match:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Identity]
      operationId: matchIdentity
      summary: Do these details fit the contract?
      description: "Scope `kyc-match:match`."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/MatchRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/MatchResponse"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /kyc-age-verification/v0.2/verify:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Identity]
      operationId: verifyAge
      summary: Is the holder this old?
      description: "Scope `kyc-age-verification:verify`."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/AgeRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/AgeResponse"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /kyc-tenure/v0.2/check-tenure:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Identity]
      operationId: checkTenure
      summary: Has the holder been a customer since this day?
      description: "Scope `kyc-tenure:check-tenure`."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/TenureRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/TenureResponse"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /consent-info/v0.2/retrieve:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Consent]
      operationId: retrieveConsent
      summary: May the client use these APIs for this purpose?
      description: "Scope `consent-info:retrieve`."
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ConsentRequest"}}}}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/ConsentResponse"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /consent/capture/{ticket}:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Consent]
      operationId: showConsentPage
      summary: Ask the subscriber
      description: For the subscriber's browser, through the operator's proxy.
      security: []
      parameters:
        - {$ref: "#/components/parameters/ticket"}
        - {$ref: "#/components/parameters/state"}
      responses:
        "200": {$ref: "#/components/responses/Page"}
        "303":
          description: Back to the client's callbackUrl with capture_result and state.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
        "4XX": {$ref: "#/components/responses/Page"}
        default: {$ref: "#/components/responses/Page"}
    post:
      tags: [Consent]
      operationId: answerConsentPage
      summary: Take the subscriber's answer
      description: For the subscriber's browser, through the operator's proxy.
      security: []
      parameters:
        - {$ref: "#/components/parameters/ticket"}
        - {$ref: "#/components/parameters/state"}
      requestBody: {content: {application/x-www-form-urlencoded: {schema: {$ref: "#/components/schemas/ConsentAnswer"}}}}
      responses:
        "200": {$ref: "#/components/responses/Page"}
        "303":
          description: Back to the client's callbackUrl with capture_result and state.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
        "4XX": {$ref: "#/components/responses/Page"}
        default: {$ref: "#/components/responses/Page"}
  /sponsored-data/vwip/sponsorship:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Sponsored data]
      operationId: startSponsorship
      summary: Start paying for a line's data
      description: "Scope `sponsored-data:manage`."
      security: [{bearer: []}, {accessToken: []}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SponsorshipRequest"}}}}
      responses:
        "201":
          description: Its volume is reserved.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Sponsorship"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sponsored-data/vwip/sponsorship/{sponsorId}/{campaignId}/{sessionId}/session-status:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Sponsored data]
      operationId: getSessionStatus
      summary: Read a session
      description: "Scope `sponsored-data:read`."
      security: [{bearer: []}, {accessToken: []}]
      parameters:
        - {$ref: "#/components/parameters/sponsorId"}
        - {$ref: "#/components/parameters/campaignId"}
        - {$ref: "#/components/parameters/sessionId"}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Sponsorship"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sponsored-data/vwip/sponsorship/{sponsorId}/{campaignId}/{sessionId}/revoke:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    delete:
      tags: [Sponsored data]
      operationId: revokeSponsorship
      summary: End a session
      description: "Scope `sponsored-data:manage`."
      security: [{bearer: []}, {accessToken: []}]
      parameters:
        - {$ref: "#/components/parameters/sponsorId"}
        - {$ref: "#/components/parameters/campaignId"}
        - {$ref: "#/components/parameters/sessionId"}
      responses:
        "200":
          description: It has ended.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Sponsorship"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sponsored-data/vwip/campaign/{sponsorId}/{campaignId}/campaign-status:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Sponsored data]
      operationId: getCampaignStatus
      summary: Read a campaign's state and balance
      description: "Scope `sponsored-data:read`."
      security: [{bearer: []}, {accessToken: []}]
      parameters:
        - {$ref: "#/components/parameters/sponsorId"}
        - {$ref: "#/components/parameters/campaignId"}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Campaign"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sponsored-data/vwip/campaign/{sponsorId}/{campaignId}/active-sponsorships:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Sponsored data]
      operationId: getActiveSponsorships
      summary: List a campaign's active sessions
      description: "Scope `sponsored-data:read`."
      security: [{bearer: []}, {accessToken: []}]
      parameters:
        - {$ref: "#/components/parameters/sponsorId"}
        - {$ref: "#/components/parameters/campaignId"}
      responses:
        "200":
          description: The answer.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/ActiveSponsorships"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sponsored-data/vwip/campaign/{sponsorId}/{campaignId}/alert-subscription:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Sponsored data]
      operationId: configureAlerts
      summary: Say where a campaign's alerts go
      description: "Scope `sponsored-data:manage`."
      security: [{bearer: []}, {accessToken: []}]
      parameters:
        - {$ref: "#/components/parameters/sponsorId"}
        - {$ref: "#/components/parameters/campaignId"}
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/AlertRequest"}}}}
      responses:
        "200":
          description: Done.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/CampaignResult"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /sponsored-data/vwip/campaign/management:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Sponsored data]
      operationId: manageCampaign
      summary: Pause or resume a campaign
      description: "Scope `sponsored-data:manage`."
      security: [{bearer: []}, {accessToken: []}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/ManageRequest"}}}}
      responses:
        "200":
          description: Done.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/CampaignResult"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /ingest/v1/attaches:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Ingest]
      operationId: ingestAttaches
      summary: Report attaches
      description: "Scope `attach:write`. A record has msisdn, imei or imsi or both, and time."
      parameters:
        - {$ref: "#/components/parameters/format"}
      requestBody: {$ref: "#/components/requestBodies/Records"}
      responses:
        "200":
          description: The accepted records are durable.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /ingest/v1/sims:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Ingest]
      operationId: ingestSims
      summary: Report SIM provisioning
      description: "Scope `sim:write`. A record has msisdn, imsi, time, and an event: replace (the default), add, remove or terminate."
      requestBody: {$ref: "#/components/requestBodies/Records"}
      responses:
        "200":
          description: The accepted records are durable.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /ingest/v1/subscribers:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Ingest]
      operationId: putSubscribers
      summary: Store subscribers
      description: "Scope `subscriber:write`. A record replaces all that was stored for its phoneNumber."
      requestBody: {$ref: "#/components/requestBodies/Records"}
      responses:
        "200":
          description: The accepted records are durable.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /ingest/v1/subscribers/{phoneNumber}:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    delete:
      tags: [Ingest]
      operationId: deleteSubscriber
      summary: Remove a subscriber and their consents
      description: "Scope `subscriber:write`."
      parameters:
        - {$ref: "#/components/parameters/phoneNumber"}
      responses:
        "204":
          description: Done.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /ingest/v1/usage:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Ingest]
      operationId: reportUsage
      summary: Report what sponsored sessions have used
      description: "Scope `usage:write`. A record has sessionId, a cumulative totalBytes, and optionally deregistered."
      requestBody: {$ref: "#/components/requestBodies/Records"}
      responses:
        "200":
          description: The accepted records are durable.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Outcome"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /oauth2/token:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Tokens]
      operationId: getToken
      summary: Get an access token
      description: "Errors also have OAuth's error and error_description. The issuer's routes are absent with an outside issuer."
      security: [{basic: []}, {}]
      requestBody: {required: true, content: {application/x-www-form-urlencoded: {schema: {$ref: "#/components/schemas/TokenRequest"}}}}
      responses:
        "200":
          description: The token.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Token"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /oauth2/bc-authorize:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    post:
      tags: [Tokens]
      operationId: authorize
      summary: Start a CIBA request for a three-legged token
      security: [{basic: []}, {}]
      requestBody: {required: true, content: {application/x-www-form-urlencoded: {schema: {$ref: "#/components/schemas/AuthorizeRequest"}}}}
      responses:
        "200":
          description: Poll the token route with it.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {$ref: "#/components/schemas/Authorization"}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /oauth2/jwks:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Tokens]
      operationId: getKeys
      summary: The issuer's public keys
      security: []
      responses:
        "200":
          description: A JWK set.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {type: object}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /.well-known/openid-configuration:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Tokens]
      operationId: discover
      summary: The issuer's metadata
      security: []
      responses:
        "200":
          description: OpenID Connect discovery.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {type: object}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /.well-known/oauth-authorization-server:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Tokens]
      operationId: discoverOAuth
      summary: The same, where RFC 8414 looks for it
      security: []
      responses:
        "200":
          description: The issuer's metadata.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {type: object}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /healthz:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Service]
      operationId: health
      summary: Is the process up?
      security: []
      responses:
        "200":
          description: It is.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {type: object}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /readyz:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Service]
      operationId: readiness
      summary: Are answers fresh?
      security: []
      responses:
        "200":
          description: They are.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/json: {schema: {type: object}}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}
  /openapi.yaml:
    parameters: [{$ref: "#/components/parameters/x-correlator"}]
    get:
      tags: [Service]
      operationId: document
      summary: This document
      security: []
      responses:
        "200":
          description: OpenAPI 3.0.
          headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
          content: {application/yaml: {}}
        "4XX": {$ref: "#/components/responses/Error"}
        default: {$ref: "#/components/responses/Error"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic}
    accessToken: {type: apiKey, in: header, name: accessToken}

  headers:
    x-correlator: {description: "The request's, if it had one.", schema: {$ref: "#/components/schemas/Correlator"}}

  parameters:
    x-correlator: {name: x-correlator, in: header, description: Echoed and audited., schema: {$ref: "#/components/schemas/Correlator"}}
    subscriptionId: {name: subscriptionId, in: path, required: true, schema: {type: string, format: uuid}}
    phoneNumber: {name: phoneNumber, in: path, required: true, schema: {$ref: "#/components/schemas/PhoneNumber"}}
    phoneNumberFilter: {name: phoneNumber, in: query, schema: {$ref: "#/components/schemas/PhoneNumber"}}
    page: {name: page, in: query, schema: {type: integer, minimum: 1, maximum: 100000000}}
    perPage:
      name: perPage
      in: query
      description: 100 if only page is given. With neither, the whole list is sent.
      schema: {type: integer, minimum: 1, maximum: 10000}
    format:
      name: format
      in: query
      description: The server's own format if absent.
      schema: {type: string, pattern: '^(attach|radius|amf|udm)(\+tbcd(-(msisdn|imei|imsi))?)*$'}
    endpointId: {name: id, in: path, required: true, schema: {type: string, format: uuid}}
    watchlistName: {name: name, in: path, required: true, schema: {type: string, pattern: '^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$'}}
    action: {name: action, in: query, description: What to do with the numbers of a CSV file., schema: {type: string, enum: [add, remove]}}
    after: {name: after, in: query, description: The next of the previous response., schema: {type: string}}
    eventLimit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
    numberLimit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 100000, default: 1000}}
    status: {name: status, in: query, schema: {$ref: "#/components/schemas/EventStatus"}}
    since: {name: since, in: query, description: Of the time of queueing., schema: {$ref: "#/components/schemas/Time"}}
    until: {name: until, in: query, description: Of the time of queueing., schema: {$ref: "#/components/schemas/Time"}}
    ticket: {name: ticket, in: path, required: true, schema: {type: string, pattern: '^[\w-]+$'}}
    state: {name: state, in: query, description: Handed back to the callback unchanged., schema: {type: string}}
    sponsorId: {name: sponsorId, in: path, required: true, schema: {$ref: "#/components/schemas/SponsorId"}}
    campaignId: {name: campaignId, in: path, required: true, schema: {$ref: "#/components/schemas/CampaignId"}}
    sessionId: {name: sessionId, in: path, required: true, schema: {type: string, format: uuid}}

  requestBodies:
    Records:
      required: true
      description: One record, an array of them, or JSON Lines; 16 MiB at most after gzip is undone. A bad record is listed in the response and costs no other.
      content:
        application/json: {schema: {}}

  responses:
    Error:
      description: The message says what to change. 429 for a rate limit and 503 come with Retry-After.
      headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}
    Page:
      description: The question, or why it cannot be answered.
      headers: {x-correlator: {$ref: "#/components/headers/x-correlator"}}
      content: {text/html: {}, application/json: {schema: {$ref: "#/components/schemas/Error"}}}

  callbacks:
    Event:
      "{$request.body#/sink}":
        post:
          operationId: receiveEvent
          summary: An event for the sink
          description: At least once, in order, and signed as Standard Webhooks lays down.
          security: []
          requestBody: {required: true, content: {application/cloudevents+json: {schema: {$ref: "#/components/schemas/Event"}}}}
          responses:
            "2XX": {description: Delivered.}
            "410": {description: Ends the subscription.}
            default: {description: Tried again later.}

  schemas:
    Error:
      type: object
      required: [status, code, message]
      properties: {status: {type: integer}, code: {type: string}, message: {type: string}}
    Correlator: {type: string, pattern: '^[a-zA-Z0-9_:;./<>{}-]{0,256}$'}
    PhoneNumber: {type: string, pattern: '^\+[1-9][0-9]{4,14}$', example: "+447700900123"}
    Time: {type: string, format: date-time}
    Date: {type: string, format: date}
    Text: {type: string, minLength: 1, description: 512 bytes at most.}
    TextOrNumber: {anyOf: [{$ref: "#/components/schemas/Text"}, {type: integer, minimum: 0}]}
    Verdict: {type: string, enum: ["true", "false", not_available]}

    MaxAge: {type: integer, minimum: 1, maximum: 2400, default: 240, description: How many hours to look back.}
    CheckRequest:
      type: object
      properties: {phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}, maxAge: {$ref: "#/components/schemas/MaxAge"}}
    CheckResponse: {type: object, required: [swapped], properties: {swapped: {type: boolean}}}
    DateRequest: {type: object, properties: {phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}}}
    MonitoredPeriod:
      type: integer
      minimum: 1
      maximum: 999
      description: "With a null date: for how many days it is known that there was no swap. Absent if that is less than one."
    DeviceDate:
      type: object
      required: [latestDeviceChange]
      properties:
        latestDeviceChange: {type: string, format: date-time, nullable: true}
        monitoredPeriod: {$ref: "#/components/schemas/MonitoredPeriod"}
    SimDate:
      type: object
      required: [latestSimChange]
      properties:
        latestSimChange: {type: string, format: date-time, nullable: true}
        monitoredPeriod: {$ref: "#/components/schemas/MonitoredPeriod"}

    SubscriptionTerms:
      type: object
      required: [protocol, sink, types, config]
      properties:
        protocol: {type: string, enum: [HTTP]}
        sink: {type: string, maxLength: 2048, example: "http://127.0.0.1:9/events", description: "An https URL on a public address, unless the operator allows more."}
        types:
          type: array
          minItems: 1
          maxItems: 1
          description: The one of the API that is called.
          items:
            type: string
            enum: [org.camaraproject.sim-swap-subscriptions.v0.swapped, org.camaraproject.device-swap-subscriptions.v0.swapped]
        config:
          type: object
          required: [subscriptionDetail]
          properties:
            subscriptionDetail: {$ref: "#/components/schemas/DateRequest"}
            subscriptionExpireTime: {$ref: "#/components/schemas/Time"}
            subscriptionMaxEvents: {type: integer, minimum: 1}
            initialEvent: {type: boolean, description: "It is answered with false: only a swap is an event."}
    SubscriptionRequest:
      allOf:
        - {$ref: "#/components/schemas/SubscriptionTerms"}
        - type: object
          properties:
            sinkCredential:
              type: object
              required: [credentialType, accessToken, accessTokenExpiresUtc, accessTokenType]
              properties:
                credentialType: {type: string, enum: [ACCESSTOKEN]}
                accessToken: {type: string, minLength: 1, maxLength: 8192}
                accessTokenExpiresUtc: {$ref: "#/components/schemas/Time"}
                accessTokenType: {type: string, enum: [bearer]}
            protocolSettings:
              type: object
              properties:
                method: {type: string, enum: [POST]}
                headers: {type: object, maxProperties: 20, additionalProperties: {type: string}}
    Subscription:
      allOf:
        - {$ref: "#/components/schemas/SubscriptionTerms"}
        - type: object
          required: [id, startsAt, status]
          properties:
            id: {type: string, format: uuid}
            startsAt: {$ref: "#/components/schemas/Time"}
            expiresAt: {$ref: "#/components/schemas/Time"}
            status: {type: string, enum: [ACTIVE, EXPIRED]}
    Subscriptions: {type: array, items: {$ref: "#/components/schemas/Subscription"}}
    WebhookSecret: {type: object, required: [webhook_secret], properties: {webhook_secret: {type: string}}}
    Event:
      type: object
      required: [specversion, id, source, type, time, data]
      properties:
        specversion: {type: string, enum: ["1.0"]}
        id: {type: string, description: The same on every attempt.}
        source: {type: string}
        type: {type: string, description: "Ends in .swapped or .subscription-ended, which v0.2 calls .subscription-ends."}
        time: {$ref: "#/components/schemas/Time"}
        datacontenttype: {type: string}
        data:
          type: object
          required: [subscriptionId]
          properties:
            subscriptionId: {type: string}
            watchlist: {type: string, description: "The name of the watchlist, if it is from one."}
            phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}
            terminationReason:
              type: string
              enum: [MAX_EVENTS_REACHED, SUBSCRIPTION_EXPIRED, ACCESS_TOKEN_EXPIRED, SUBSCRIPTION_DELETED, NETWORK_TERMINATED]

    EndpointRequest:
      type: object
      description: A new endpoint needs url. A change keeps what is left out, but needs auth if the host changes.
      additionalProperties: false
      properties:
        url: {type: string, maxLength: 2048, example: "http://127.0.0.1:9/events"}
        auth:
          type: object
          required: [type]
          additionalProperties: false
          properties:
            type: {$ref: "#/components/schemas/AuthType"}
            token: {type: string, description: For bearer.}
            username: {type: string, description: For basic.}
            password: {type: string, description: For basic.}
            name: {type: string, description: For header.}
            value: {type: string, description: For header.}
            tokenUrl: {type: string, description: For oauth2. It follows the rules for a sink.}
            clientId: {type: string, description: For oauth2.}
            clientSecret: {type: string, description: For oauth2.}
            scope: {type: string, description: "For oauth2, and optional."}
            private_key_jwt:
              description: In place of clientSecret. True has swapd make a key; a string is a private key in PEM.
              oneOf: [{type: boolean}, {type: string}]
            keyId: {type: string, description: "The kid of that key, by default its thumbprint."}
    AuthType: {type: string, enum: [none, bearer, basic, header, oauth2]}
    Attempt:
      type: object
      properties: {at: {$ref: "#/components/schemas/Time"}, status: {type: integer}, error: {type: string}}
    Endpoint:
      type: object
      required: [id, url, auth, createdAt, updatedAt, health]
      properties:
        id: {type: string, format: uuid}
        url: {type: string}
        auth:
          type: object
          description: The credential without its secrets. jwks verifies swapd's assertions.
          properties: {type: {$ref: "#/components/schemas/AuthType"}, jwks: {type: object}}
        createdAt: {$ref: "#/components/schemas/Time"}
        updatedAt: {$ref: "#/components/schemas/Time"}
        health:
          type: object
          required: [backlog]
          properties:
            backlog: {type: integer}
            lastSuccess: {$ref: "#/components/schemas/Time"}
            lastError: {$ref: "#/components/schemas/Attempt"}
            heldUntil: {$ref: "#/components/schemas/Time"}
    Endpoints: {type: array, items: {$ref: "#/components/schemas/Endpoint"}}
    TestResult:
      allOf:
        - {$ref: "#/components/schemas/Attempt"}
        - type: object
          required: [eventId, delivered, durationMillis]
          properties: {eventId: {type: string}, delivered: {type: boolean}, durationMillis: {type: integer}}
    EventStatus: {type: string, enum: [pending, delivered, dead, logged]}
    EventPage:
      type: object
      required: [events, next]
      properties:
        next: {type: string, description: "The cursor to go on from, also when there are no events."}
        events:
          type: array
          items:
            type: object
            required: [event, status, attempts, queuedAt]
            properties:
              event: {$ref: "#/components/schemas/Event"}
              status: {$ref: "#/components/schemas/EventStatus"}
              attempts: {type: integer}
              queuedAt: {$ref: "#/components/schemas/Time"}
              lastAttempt: {$ref: "#/components/schemas/Attempt"}
    ReplayRequest:
      type: object
      minProperties: 1
      additionalProperties: false
      properties:
        ids: {type: array, minItems: 1, maxItems: 1000, items: {type: string}}
        status: {type: string, enum: [delivered, dead]}
        since: {$ref: "#/components/schemas/Time"}
        until: {$ref: "#/components/schemas/Time"}
        phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}
        all: {type: boolean}
    Replayed:
      type: object
      required: [replayed]
      properties: {replayed: {type: integer}, more: {type: boolean, description: "It stopped at 100,000."}}
    WatchlistRequest:
      type: object
      required: [sink, kinds]
      additionalProperties: false
      properties:
        sink: {type: string, example: none, description: "A URL, an endpoint's id, or none for the event log alone."}
        kinds: {$ref: "#/components/schemas/Kinds"}
    Kinds: {type: array, minItems: 1, items: {type: string, enum: [sim, device]}}
    Watchlist:
      type: object
      required: [name, id, sink, kinds, count, createdAt]
      properties:
        name: {type: string}
        id: {type: string, format: uuid, description: The subscriptionId in its events.}
        sink: {type: string}
        kinds: {$ref: "#/components/schemas/Kinds"}
        count: {type: integer}
        createdAt: {$ref: "#/components/schemas/Time"}
    Watchlists: {type: array, items: {$ref: "#/components/schemas/Watchlist"}}
    PhoneNumbers: {type: array, description: Each that is not a phone number is refused by itself., items: {example: "+447700900123"}}
    NumbersRequest:
      type: object
      minProperties: 1
      additionalProperties: false
      properties: {add: {$ref: "#/components/schemas/PhoneNumbers"}, remove: {$ref: "#/components/schemas/PhoneNumbers"}}
    NumbersChanged:
      type: object
      required: [added, removed, count, rejected]
      properties:
        added: {type: integer}
        removed: {type: integer}
        count: {type: integer}
        rejected:
          type: array
          items:
            type: object
            required: [phoneNumber, code, reason]
            properties:
              phoneNumber: {type: string}
              index: {type: integer, description: "Its place in add or remove, from 0."}
              line: {type: integer, description: "Its line in a CSV file, from 1."}
              code: {type: string}
              reason: {type: string}
    NumberPage:
      type: object
      required: [numbers]
      properties:
        numbers: {type: array, items: {$ref: "#/components/schemas/PhoneNumber"}}
        next: {type: string, description: Absent on the last page.}
    BatchRequest:
      type: object
      required: [phoneNumbers]
      additionalProperties: false
      properties:
        phoneNumbers: {allOf: [{$ref: "#/components/schemas/PhoneNumbers"}, {minItems: 1, maxItems: 1000}]}
        maxAge: {$ref: "#/components/schemas/MaxAge"}
    BatchAnswer:
      type: object
      description: One or the other.
      properties: {swapped: {type: boolean}, error: {$ref: "#/components/schemas/Error"}}
    BatchResponse:
      type: object
      required: [results]
      properties:
        results:
          type: array
          items:
            type: object
            required: [phoneNumber, sim, device]
            properties:
              phoneNumber: {type: string}
              sim: {$ref: "#/components/schemas/BatchAnswer"}
              device: {$ref: "#/components/schemas/BatchAnswer"}

    Person:
      type: object
      properties:
        phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}
        idDocument: {$ref: "#/components/schemas/Text"}
        name: {$ref: "#/components/schemas/Text"}
        givenName: {$ref: "#/components/schemas/Text"}
        familyName: {$ref: "#/components/schemas/Text"}
        middleNames: {$ref: "#/components/schemas/Text"}
        familyNameAtBirth: {$ref: "#/components/schemas/Text"}
        birthdate: {$ref: "#/components/schemas/Date"}
        email: {type: string, pattern: "@"}
    MatchRequest:
      allOf:
        - {$ref: "#/components/schemas/Person"}
        - type: object
          properties:
            idDocumentType:
              type: string
              enum: [passport, national_id_card, residence_permit, diplomatic_id, driver_licence, social_security_id, other]
            idDocumentExpiryDate: {$ref: "#/components/schemas/Date"}
            nameKanaHankaku: {$ref: "#/components/schemas/Text"}
            nameKanaZenkaku: {$ref: "#/components/schemas/Text"}
            address: {$ref: "#/components/schemas/Text"}
            streetName: {$ref: "#/components/schemas/Text"}
            streetNumber: {$ref: "#/components/schemas/TextOrNumber"}
            houseNumberExtension: {$ref: "#/components/schemas/Text"}
            postalCode: {$ref: "#/components/schemas/TextOrNumber"}
            region: {$ref: "#/components/schemas/Text"}
            locality: {$ref: "#/components/schemas/Text"}
            country: {$ref: "#/components/schemas/Text"}
            gender: {type: string, enum: [MALE, FEMALE, OTHER]}
            cityOfBirth: {$ref: "#/components/schemas/Text"}
            countryOfBirth: {$ref: "#/components/schemas/Text"}
            nationality: {$ref: "#/components/schemas/Text"}
    MatchResponse:
      type: object
      description: For each attribute asked about, NAMEMatch; and with a "false" for a name, address, place or email, NAMEMatchScore.
      example: {givenNameMatch: "true", familyNameMatch: "false", familyNameMatchScore: 91, emailMatch: not_available}
      additionalProperties: {anyOf: [{$ref: "#/components/schemas/Verdict"}, {type: integer, minimum: 0, maximum: 99}]}
    AgeRequest:
      allOf:
        - {$ref: "#/components/schemas/Person"}
        - type: object
          required: [ageThreshold]
          properties:
            ageThreshold: {type: integer, minimum: 0, maximum: 120}
            includeContentLock: {type: boolean}
            includeParentalControl: {type: boolean}
    AgeResponse:
      type: object
      required: [ageCheck]
      properties:
        ageCheck: {$ref: "#/components/schemas/Verdict"}
        verifiedStatus: {type: boolean}
        identityMatchScore: {type: integer, minimum: 0, maximum: 100}
        contentLock: {$ref: "#/components/schemas/Verdict"}
        parentalControl: {$ref: "#/components/schemas/Verdict"}
    TenureRequest:
      type: object
      required: [tenureDate]
      properties: {phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}, tenureDate: {$ref: "#/components/schemas/Date"}}
    TenureResponse:
      type: object
      required: [tenureDateCheck]
      properties: {tenureDateCheck: {type: boolean}, contractType: {type: string, enum: [PAYG, PAYM, Business]}}

    Purpose: {type: string, maxLength: 128, pattern: "^dpv:[a-zA-Z0-9]+$", example: "dpv:FraudPreventionAndDetection"}
    Scopes: {type: array, minItems: 1, maxItems: 32, items: {type: string}, example: ["sim-swap:check"]}
    ConsentRequest:
      type: object
      required: [scopes, purpose, requestCaptureUrl]
      properties:
        phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}
        scopes: {$ref: "#/components/schemas/Scopes"}
        purpose: {$ref: "#/components/schemas/Purpose"}
        requestCaptureUrl: {type: boolean}
        callbackUrl: {type: string, description: One that the operator has registered for the client.}
    ConsentResponse:
      type: object
      required: [statusInfo]
      properties:
        captureUrl: {type: string, description: "For the subscriber to open once, within 15 minutes."}
        statusInfo:
          type: array
          description: One item for each API.
          items:
            type: object
            required: [scopes, purpose, statusValidForProcessing]
            properties:
              scopes: {$ref: "#/components/schemas/Scopes"}
              purpose: {$ref: "#/components/schemas/Purpose"}
              statusValidForProcessing: {type: boolean}
              statusReason: {type: string, enum: [PENDING, REQUESTED, DENIED, EXPIRED, OBJECTED]}
              expirationDate: {$ref: "#/components/schemas/Time"}
    ConsentAnswer:
      type: object
      properties: {decision: {type: string, enum: [granted, denied]}, proof: {type: string}}

    SponsorId: {type: string, pattern: '^[a-zA-Z0-9._%+-]{1,64}@[a-zA-Z0-9.-]{1,190}\.[a-zA-Z]{2,63}$', example: acme@example.com}
    CampaignId:
      type: string
      pattern: '^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}@[a-zA-Z0-9.-]{1,190}\.[a-zA-Z]{2,63}$'
      example: 123e4567-e89b-12d3-a456-426614174000@example.com
    CampaignName:
      type: object
      required: [sponsorId, campaignId]
      properties: {sponsorId: {$ref: "#/components/schemas/SponsorId"}, campaignId: {$ref: "#/components/schemas/CampaignId"}}
    Webhook:
      type: object
      required: [webhookUrl, callbackToken]
      properties:
        webhookUrl: {type: string, maxLength: 2048, example: "http://127.0.0.1:9/hook"}
        callbackToken: {type: string, minLength: 1, description: Sent back as x-callbackToken. For a session it must be a version 4 UUID.}
    SponsorshipRequest:
      allOf:
        - {$ref: "#/components/schemas/CampaignName"}
        - {$ref: "#/components/schemas/Webhook"}
        - type: object
          properties:
            phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}
            dataVolume: {type: integer, minimum: 1, maximum: 1000, description: "MB of 1,000,000 bytes."}
            duration: {type: integer, minimum: 1, maximum: 1440, description: Minutes.}
    Sponsorship:
      allOf:
        - {$ref: "#/components/schemas/CampaignName"}
        - type: object
          required: [sessionId, startTime, endTime]
          properties:
            sessionId: {type: string, format: uuid}
            phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}
            startTime: {$ref: "#/components/schemas/Time"}
            endTime: {$ref: "#/components/schemas/Time"}
            sponsoredDataVolume: {type: integer, description: At the start.}
            sessionStatus: {type: string, enum: [active, inactive]}
            dataVolumeConsumed: {type: integer}
            dataVolumeAvailable: {type: integer}
            endReason: {type: string, enum: [validity_expired, data_exhausted, session_revoked, not_available]}
            requestResult: {type: string, enum: [successful_revocation]}
    Campaign:
      allOf:
        - {$ref: "#/components/schemas/CampaignName"}
        - type: object
          required: [status, startTime, endTime, campaignType, usedDataVolume, completionReason]
          properties:
            status: {type: string, enum: [active, paused, completed, not_available]}
            startTime: {$ref: "#/components/schemas/Time"}
            endTime: {$ref: "#/components/schemas/Time"}
            campaignType: {type: string, enum: [prepaid, postpaid]}
            contractedDataVolume: {type: integer}
            usedDataVolume: {type: integer, description: "Consumed, or reserved by active sessions."}
            remainingDataVolume: {type: integer}
            completionReason: {type: string, enum: [time_expired, data_exhausted, not_available]}
    ActiveSponsorships:
      allOf:
        - {$ref: "#/components/schemas/CampaignName"}
        - type: object
          required: [activeSponsorships, totalCount]
          properties:
            totalCount: {type: integer}
            activeSponsorships:
              type: array
              items:
                type: object
                properties: {sessionId: {type: string, format: uuid}, phoneNumber: {$ref: "#/components/schemas/PhoneNumber"}}
    AlertRequest:
      allOf:
        - {$ref: "#/components/schemas/Webhook"}
        - type: object
          description: With none of the three flags, all alerts are sent.
          properties:
            alertDataVolumeThresholds: {type: boolean}
            dataVolumeExhausted: {type: boolean}
            campaignExpiryNotification: {type: boolean}
    ManageRequest:
      allOf:
        - {$ref: "#/components/schemas/CampaignName"}
        - {type: object, required: [action], properties: {action: {type: string, enum: [pause, resume, PAUSE, RESUME]}}}
    CampaignResult:
      allOf:
        - {$ref: "#/components/schemas/CampaignName"}
        - type: object
          required: [requestResult]
          properties:
            requestResult: {type: string}
            startTime: {$ref: "#/components/schemas/Time"}
            status: {type: string, enum: [paused, resumed]}

    Outcome:
      type: object
      required: [accepted, rejected]
      properties:
        accepted: {type: integer}
        unlisted: {type: integer, description: Rejects beyond the first thousand.}
        partial:
          description: Accepted attaches that had an identifier that could not be read. Up to a thousand are listed.
          type: array
          items:
            type: object
            properties: {line: {type: integer}, reason: {type: string}}
        rejected:
          type: array
          items:
            type: object
            required: [line, reason]
            properties:
              line: {type: integer, description: "From 1: the line, or the place in the array."}
              reason: {type: string}

    ClientLogin:
      type: object
      description: In place of HTTP Basic.
      properties:
        client_id: {type: string}
        client_secret: {type: string}
        client_assertion_type: {type: string}
        client_assertion: {type: string}
    TokenRequest:
      allOf:
        - {$ref: "#/components/schemas/ClientLogin"}
        - type: object
          required: [grant_type]
          properties:
            grant_type:
              type: string
              enum: [client_credentials, "urn:openid:params:grant-type:ciba", "urn:ietf:params:oauth:grant-type:jwt-bearer"]
            scope: {type: string}
            auth_req_id: {type: string}
            assertion: {type: string}
    Token:
      type: object
      required: [access_token, token_type, expires_in, scope]
      properties:
        access_token: {type: string}
        token_type: {type: string}
        expires_in: {type: integer}
        scope: {type: string}
        id_token: {type: string}
    AuthorizeRequest:
      allOf:
        - {$ref: "#/components/schemas/ClientLogin"}
        - type: object
          description: Either scope and login_hint, or a signed request that has them.
          properties:
            request: {type: string, description: A JWT signed with one of the client's keys.}
            scope: {type: string, example: "openid dpv:FraudPreventionAndDetection sim-swap:check"}
            login_hint: {type: string, example: "tel:+447700900123"}
    Authorization:
      type: object
      required: [auth_req_id, expires_in, interval]
      properties: {auth_req_id: {type: string}, expires_in: {type: integer}, interval: {type: integer}}
