// Creates the buckets of stand/config.ini on the Ceph or MinIO stand: node stand/buckets.mjs [ENDPOINT]
import { CreateBucketCommand, S3Client } from "@aws-sdk/client-s3";

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = "true";
const client = new S3Client({
  endpoint: process.argv[2] ?? "http://127.0.0.1:9000",
  region: "us-east-1",
  forcePathStyle: true,
  credentials: {
    accessKeyId: process.env.STAND_ACCESS_KEY ?? "standaccess",
    secretAccessKey: process.env.STAND_SECRET_KEY ?? "standsecret",
  },
});
for (const Bucket of ["source-data", "warehouse"]) await client.send(new CreateBucketCommand({ Bucket }));
client.destroy();
