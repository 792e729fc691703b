"""Publishes attaches with Confluent's own serializers, which share no code with swapd.

Arguments: the broker, the topic, and the registry's URL, certificate and user:password.
Line N gets a record dated now, for N from 1 to 4.
"""
import datetime
import json
import sys

from confluent_kafka import Producer
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, timestamp_pb2

broker, topic, url, certificate, login = sys.argv[1:]
registry = SchemaRegistryClient({"url": url, "ssl.ca.location": certificate, "basic.auth.user.info": login})
producer = Producer({"bootstrap.servers": broker})
now = datetime.datetime.now(datetime.timezone.utc)
IMEI = "350000000000020"


def number(n):
    return f"+4477009{n:05d}"


def send(serializer, value):
    producer.produce(topic, serializer(value, SerializationContext(topic, MessageField.VALUE)), partition=0)


def record(name, *fields):
    return json.dumps({"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields]})


# Avro: a flat schema, and then a version that refers to a type under another subject.
time = ("time", {"type": "long", "logicalType": "timestamp-millis"})
flat = record("Attach", ("msisdn", "string"), ("imei", ["null", "string"]), time)
send(AvroSerializer(registry, flat), {"msisdn": number(1), "imei": IMEI, "time": now})

registry.register_schema("ue", Schema(record("UE", ("msisdn", "string"), ("imei", ["null", "string"])), "AVRO"))
nested = Schema(record("Attach", ("ue", "UE"), time), "AVRO", [SchemaReference("UE", "ue", 1)])
send(AvroSerializer(registry, nested), {"ue": {"msisdn": number(2), "imei": IMEI}, "time": now})

# Protobuf: the second message of a file that imports another.
Field = descriptor_pb2.FieldDescriptorProto
ue = descriptor_pb2.FileDescriptorProto(name="ue.proto", syntax="proto3")
message = ue.message_type.add(name="UE")
message.field.add(name="phone_number", number=1, type=Field.TYPE_STRING, label=Field.LABEL_OPTIONAL)
message.field.add(name="imei", number=2, type=Field.TYPE_STRING, label=Field.LABEL_OPTIONAL)
attach = descriptor_pb2.FileDescriptorProto(name="attach.proto", syntax="proto3", dependency=["ue.proto", timestamp_pb2.DESCRIPTOR.name])
attach.message_type.add(name="Other")
message = attach.message_type.add(name="Attach")
message.field.add(name="ue", number=1, type=Field.TYPE_MESSAGE, type_name=".UE", label=Field.LABEL_OPTIONAL)
message.field.add(name="time", number=2, type=Field.TYPE_MESSAGE, type_name=".google.protobuf.Timestamp", label=Field.LABEL_OPTIONAL)
pool = descriptor_pool.Default()
for file in ue, attach:
    pool.AddSerializedFile(file.SerializeToString())
Attach = message_factory.GetMessageClass(pool.FindMessageTypeByName("Attach"))
value = Attach(ue={"phone_number": number(3), "imei": IMEI})
value.time.FromDatetime(now)
send(ProtobufSerializer(Attach, registry, {"use.deprecated.format": False}), value)

send(JSONSerializer(json.dumps({"title": "Attach", "type": "object"}), registry), {"msisdn": number(4), "imei": IMEI})
sys.exit(producer.flush(30))
