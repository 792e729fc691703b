"""Asks swapd about a line with two vendors' SDKs. Only the base URL and the credentials differ from their own use."""
import sys

import network_as_code
import opengateway_sandbox_sdk as telefonica

url, number, token, client_id, client_secret = sys.argv[1:]


def report(name, within_49_hours, within_51_hours, date):
    print(name, within_49_hours, within_51_hours, date.strftime("%Y-%m-%dT%H:%M:%S"))


nokia = network_as_code.NetworkAsCodeApi(base_url=url, api_key=token)
for name, api, date in [("sim", nokia.sim_swap, "latest_sim_change"), ("device", nokia.device_swap, "latest_device_change")]:
    report(
        "nokia " + name,
        api.check(phone_number=number, max_age=49).swapped,
        api.check(phone_number=number, max_age=51).swapped,
        getattr(api.retrieve_date(phone_number=number), date),
    )

# This SDK has its base URL as a constant, which two of its modules have imported.
telefonica.base.BASE_URL = telefonica.httpclient.BASE_URL = url + "/"
sim_swap = telefonica.SimSwap(telefonica.ClientCredentials(client_id, client_secret), phone_number=number)
report("telefonica sim", sim_swap.check(max_age=49), sim_swap.check(max_age=51), sim_swap.retrieve_date())
