package conformance

// exception is a scenario that no implementation of the OpenAPI file can pass along with the others.
type exception struct {
	reason string
	// fails matches the failure that it must have. Any other fails the suite.
	fails string
}

// The first three are in both versions of the subscriptions API. One more scenario passes, but with a step that cannot hold as written: delete_05_delete_subscription wants
// a Subscription in the body of a 204. That step checks that there is no body, so that the rest of it runs.
var exceptions = map[string]exception{
	"@sim_swap_subscription_creation_02_async_creation": {
		"202 and 201 are alternatives, and swapd creates at once", "status is 201, not 202",
	},
	"@sim_swap_subscription_creation_100_not_applicable": {
		"it wants UNSUPPORTED_IDENTIFIER, which the OpenAPI file does not allow", `"SERVICE_NOT_APPLICABLE", not one of`,
	},
	"@sim_swap_subscription_creation_25_require_input_properties_missing $.config.subscriptionDetail.phoneNumber": {
		"its last example wants 400 for a missing phoneNumber; scenario 102 and the OpenAPI file want 422", "status is 422, not 400",
	},
	"@KYC_Match_5_success_specific_property_false": {
		`it wants "false" for a value that matches perfectly; scenario 4 wants "true" for the same`, `"true", not one of`,
	},
	"@sponsored_data_alertSubscription_02_callback_threshold": {
		`its eventType lacks the " (80%)" of the OpenAPI file's`, `"DATA_VOLUME_THRESHOLD_EXCEEDED \(80%\)", not one of`,
	},
	"@sponsored_data_alertSubscription_04_callback_exhausted": {
		"the OpenAPI file spells its eventType DATA_VOLUME_EXHASTED", `"DATA_VOLUME_EXHASTED", not one of`,
	},
	"@sponsored_data_generic_5xx_server_errors": {
		"it could pass only by faking server errors", "cannot be arranged",
	},
}
